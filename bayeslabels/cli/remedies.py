"""Reword the library's messages for a command, whose user has flags and no Python arguments."""

from __future__ import annotations

import re
from argparse import Namespace

QUOTED = re.compile(r"""(?<!\w)('[^']*'|"[^"]*")(?!\w)""")
SENTENCE_END = re.compile(r"(?<=[\w)\0%][.])\s(?=[A-Z\0]|bl\.)")
ADVICE = re.compile(
    r"(Add|Allow|Call|Choose|Compare|Drop|Fit|For|Give|If|Leave|Name|Or|Pass|Pool|Raise|Sample|Say"
    r"|See|Set|Take|Transform|Try|Use|Verify|With) "
)
FLAG = re.compile(r"(?<!\S)--([a-z-]+)")
BESIDE_A_FLAG = re.compile(r" \(\w+=(True)?\)(, or set the frame's attrs.*\])?")
ARGUMENT = re.compile(
    r"(?<![\w-])(annotator|classes|components|decimal|density|factor|features|gold|groups|item|keep"
    r"|label|missing|order|probabilities|remaining|seed|trusted|typical|weights)=([\w\0]?)"
)
PYTHON = re.compile(
    r"\w\(\)|\w\(\w+=|\b(bl|pd|pm|az)\.\w|(?<![\w-])(bootstrap|covariance|data|degree|draws|epsilon"
    r"|likelihood|method|noise|pattern_prior|prior|refit|regularize|robust|rules|target"
    r"|use_labels)=|\b(Raise (draws|tune|target_accept)|[fF]irmer priors|Set priors|more starts)"
)
REWORDED = {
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
SIMPLER_MODEL = {
    "audit": "other --features",
    "classes": "fewer --classes or --features",
    "consensus": "more votes, or --gold labels",
    "units": "--components 1 --density gaussian",
}


def for_command(options: Namespace, message: str) -> str:
    """Give a message in which every remedy is one that the command has.

    An argument becomes its flag. Advice that only Python could follow gives way to what the command
    offers when a fit is in trouble. Quoted text is the user's own, and is never changed.
    """
    return "\n".join(reworded_line(options, line) for line in message.split("\n"))


def reworded_line(options: Namespace, line: str) -> str:
    """Reword one line, with each quoted text hidden behind a NUL."""
    line = BESIDE_A_FLAG.sub("", line)
    quoted = iter(QUOTED.findall(line))
    sentences = []
    for sentence in SENTENCE_END.split(QUOTED.sub("\0", line)):
        own = [next(quoted) for _ in range(sentence.count("\0"))]
        for pattern, replacement in REWORDED.items():
            sentence = re.sub(pattern, replacement, sentence)
        lacking = [name for name, _ in ARGUMENT.findall(sentence) if not has_flag(options, name)]
        lacking += [name for name in FLAG.findall(sentence) if not has_flag(options, name)]
        if ADVICE.match(sentence) and (lacking or PYTHON.search(sentence)):
            sentence = general_remedy(options)
        elif not lacking and (ADVICE.match(sentence) or ARGUMENT.match(sentence)):
            sentence = ARGUMENT.sub(lambda found: f"--{found[1]} {found[2]}".strip(), sentence)
        first, *rest = sentence.split("\0")
        sentences.append(first + "".join(map("".join, zip(own, rest, strict=False))))
    return " ".join(dict.fromkeys(filter(None, sentences))) if line.strip() else line


def has_flag(options: Namespace, name: str) -> bool:
    """Tell whether the command that is running has a flag."""
    return hasattr(options, name.replace("-", "_"))


def general_remedy(options: Namespace) -> str:
    """Say what a command offers for a fit that is in trouble. One that fits nothing has nothing."""
    if options.command not in SIMPLER_MODEL:
        return ""
    first = "Drop --quick" if options.quick else "Try another --seed"
    return f"{first}, or try {SIMPLER_MODEL[options.command]}."
