"""Reword the library's messages for a command, whose user has flags and no Python arguments.

The library's errors and warnings name their remedy as Python would write it: "Give factor=1000".
Each sentence of advice is rewritten to use the running command's flags, or, where it has no such
flag, is replaced by the command's general advice. Sentences that state a cause stay as they are.
"""

from __future__ import annotations

import re
from argparse import Namespace

# Quoted text is the user's own, such as a column's name. While a line is reworded, this stands in
# for each quotation. The patterns below write it as \0.
PLACEHOLDER = "\0"
QUOTATION = re.compile(r"""(?<!\w)('[^']*'|"[^"]*")(?!\w)""")

SENTENCE_END = re.compile(r"(?<=[\w)\0%][.])\s(?=[A-Z\0]|bl\.)")
ADVICE_START = re.compile(
    r"(Add|Allow|Call|Choose|Compare|Drop|Fit|For|Give|If|Leave|Name|Or|Pass|Pool|Raise|Sample|Say"
    r"|See|Set|Take|Transform|Try|Use|Verify|With) "
)
FLAG = re.compile(r"(?<!\S)--([a-z-]+)")

# The bracket in "--encoding (encoding=)", which serves readers in Python.
ARGUMENT_BESIDE_FLAG = re.compile(r" \(\w+=(True)?\)(, or set the frame's attrs.*\])?")

# An argument that some command has as a flag of the same name, and its value's first character.
ARGUMENT_WITH_FLAG = re.compile(
    r"(?<![\w-])(annotator|classes|components|decimal|density|factor|features|gold|groups|item|keep"
    r"|label|missing|order|probabilities|remaining|seed|text|trusted|typical|weights)=([\w\0]?)"
)

# Calls, arguments and advice that no command has.
PYTHON_ONLY = re.compile(
    r"\w\(\)|\w\(\w+=|\b(bl|pd|pm|az)\.\w|(?<![\w-])(bootstrap|covariance|data|degree|draws|epsilon"
    r"|hard|likelihood|method|noise|pattern_prior|prior|refit|regularize|robust|rules|spread|target"
    r"|use_labels)=|\b(Raise (draws|tune|target_accept)|[fF]irmer priors|Set priors|more starts)"
)

# Advice that has a counterpart on the command line, though not one of the same name.
REPLACEMENTS = {
    r"text_model=": "--text-model",
    r"pick them with to_check\(\d+\)": "decide on those in the review, and give it as --decisions",
    r"every row that to_check\(\) picks": "every spot check",
    r"Give it as a rule \(rules=\)": "Give it as --rule",
    r"set typical=\{(\0): a right value\}": r"give \1 a right value with --typical COLUMN=VALUE",
    r"Use result\.corrected\(\)": "Audit the file with the labels as one of its columns",
    r"Pass them to predict_proba\(\), or fit the model again": "Run the command again",
    r"Use pattern_prior=\0, or list fewer patterns": "Give fewer --features or --factor values",
    r"Use covariance=\0 or density=\0, or fewer features": "Give fewer --features",
    r"Take fewer draws, or use a smaller model such as covariance=\0": "Use --quick",
    r"Use method=\0\.": "Use --quick.",
    r"Transform skewed columns, or try density=.*\.": "Transform or drop skewed columns.",
}

# What to try when a fit is in trouble, for each command that fits a model.
SIMPLER_MODEL = {
    "audit": "other --features",
    "classes": "fewer --classes or --features",
    "consensus": "more votes, or --gold labels",
    "units": "--components 1 --density gaussian",
}


def for_command(options: Namespace, message: str) -> str:
    """Return a message in which every remedy is one that the running command has.

    An argument becomes its flag. Advice that only Python could follow gives way to what the command
    offers when a fit is in trouble. Quoted text is the user's own, and is never changed.
    """
    return "\n".join(reworded_line(options, line) for line in message.split("\n"))


def reworded_line(options: Namespace, line: str) -> str:
    """Reword each sentence of a line. Sentences that come out the same are given once."""
    line = ARGUMENT_BESIDE_FLAG.sub("", line)
    if not line.strip():
        return line

    all_quotations = iter(QUOTATION.findall(line))
    sentences = []
    for sentence in SENTENCE_END.split(QUOTATION.sub(PLACEHOLDER, line)):
        quotations = [next(all_quotations) for _ in range(sentence.count(PLACEHOLDER))]
        sentence = with_quotations(reworded_sentence(options, sentence), quotations)
        if sentence and sentence not in sentences:
            sentences.append(sentence)
    return " ".join(sentences)


def reworded_sentence(options: Namespace, sentence: str) -> str:
    """Reword one sentence, whose quotations have been replaced by placeholders."""
    for pattern, replacement in REPLACEMENTS.items():
        sentence = re.sub(pattern, replacement, sentence)

    names = [name for name, _ in ARGUMENT_WITH_FLAG.findall(sentence)] + FLAG.findall(sentence)
    has_all_flags = all(has_flag(options, name) for name in names)
    is_advice = ADVICE_START.match(sentence) is not None

    if is_advice and (not has_all_flags or PYTHON_ONLY.search(sentence)):
        return general_remedy(options)
    if has_all_flags and (is_advice or ARGUMENT_WITH_FLAG.match(sentence)):
        return ARGUMENT_WITH_FLAG.sub(lambda match: f"--{match[1]} {match[2]}".strip(), sentence)
    return sentence


def with_quotations(sentence: str, quotations: list[str]) -> str:
    """Put the quotations back, in as many placeholders as the reworded sentence still has."""
    restored, *tails = sentence.split(PLACEHOLDER)
    for quotation, tail in zip(quotations, tails, strict=False):
        restored += quotation + tail
    return restored


def has_flag(options: Namespace, name: str) -> bool:
    """Tell whether the running command has a flag."""
    return hasattr(options, name.replace("-", "_"))


def general_remedy(options: Namespace) -> str:
    """Say what the command offers for a fit in trouble: nothing, if it fits no model."""
    if options.command not in SIMPLER_MODEL:
        return ""
    first_step = "Drop --quick" if options.quick else "Try another --seed"
    return f"{first_step}, or try {SIMPLER_MODEL[options.command]}."
