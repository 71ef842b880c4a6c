"""A pretrained encoder, which turns each text into one vector.

A model is a folder, or a repository on the Hugging Face hub, in the layout of sentence-transformers
or of transformers. Only its settings, its tokenizer and its safetensors weights are read.
"""

from __future__ import annotations

import json
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from bayeslabels.arrays import Array
from bayeslabels.errors import InputError, listing
from bayeslabels.inference.threads import in_parallel
from bayeslabels.progress import bar, working
from bayeslabels.text.transformer import MODEL_TYPES, Transformer

EXTRA = ("huggingface_hub", "safetensors", "tokenizers")
EXAMPLE = "sentence-transformers/all-MiniLM-L6-v2"
NEEDED_FILES = ("config.json", "tokenizer.json", "model.safetensors")
POOLING_FILE = "1_Pooling/config.json"
LENGTH_FILE = "sentence_bert_config.json"

MAX_TOKENS = 256  # of a text, unless the model says less: a topic shows by then, and time is saved
MAX_CHARACTERS = 20 * MAX_TOKENS  # more than those tokens can span
BATCH_TOKENS = 512  # enough for fast matrix products, and few enough to stay in the cache


@dataclass(frozen=True)
class Encoder:
    """A tokenizer and a transformer. A text's vector is its tokens' mean, or its first token's."""

    tokenize: Callable[[list[str]], list[list[int]]]
    transformer: Transformer
    uses_first_token: bool

    def embed(self, texts: Sequence[str]) -> Array:
        """Give the (text, width) vectors of some texts, each of length one."""
        tokens = self.tokenize([text[:MAX_CHARACTERS] for text in texts])
        lengths = np.array([len(ids) for ids in tokens])

        # Texts of one length go together, so that none needs padding.
        batches = []
        for length in np.unique(lengths):
            members = np.flatnonzero(lengths == length)
            n_batches = min(len(members), 1 + len(members) * length // BATCH_TOKENS)
            batches += np.array_split(members, n_batches)
        finished = count(1)

        def embed_batch(members: Array) -> Array:
            states = self.transformer(np.array([tokens[member] for member in members]))
            show(bar(next(finished), len(batches)))
            return states[:, 0].copy() if self.uses_first_token else states.mean(axis=1)

        with working("encoding the texts") as show:
            by_batch = np.concatenate(in_parallel(embed_batch, batches))
        vectors = by_batch[np.argsort(np.concatenate(batches))]
        return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def load_encoder(model: str, may_download: bool) -> Encoder:
    """Load the model in a folder, or the hub's model of this name."""
    lacking = [name for name in EXTRA if find_spec(name) is None]
    if lacking:
        raise InputError(
            f"text_model= needs {listing(lacking)}. Install bayeslabels with its extra for text: "
            'pip install ".[text]" in its clone.'
        )

    folder = model_folder(model, may_download)
    absent = [name for name in NEEDED_FILES if not (folder / name).is_file()]
    if absent:
        raise InputError(
            f"The text model {model!r} has no {listing(absent)}. Use a model that does, such as "
            f"{EXAMPLE}."
        )

    try:
        return read_encoder(folder, model)
    except InputError:
        raise
    except Exception as error:  # the libraries raise plain Exceptions for a damaged file
        raise InputError(
            f"The files of the text model {model!r} cannot be read ({error!r}). Fetch them again, "
            f"or use another model, such as {EXAMPLE}."
        ) from error


def model_folder(model: str, may_download: bool) -> Path:
    """Find a model's files: in a folder of that name, or in the hub's cache, or on the hub."""
    from huggingface_hub import errors, snapshot_download

    if os.path.isdir(model):
        return Path(model)

    files = [*NEEDED_FILES, POOLING_FILE, LENGTH_FILE]
    try:
        with working(f"fetching {model}"):
            folder = snapshot_download(
                model, allow_patterns=files, local_files_only=not may_download
            )
    except (errors.HFValidationError, errors.RepositoryNotFoundError) as error:
        raise InputError(
            f"The text model {model!r} is no folder, and no open model on the Hugging Face hub. "
            f"Check its name, which is like {EXAMPLE}."
        ) from error
    except Exception as error:  # the hub's client passes on whatever its HTTP library raises
        if not may_download:
            raise InputError(
                f"This result needs the text model {model!r}, which is not on this machine, and a "
                f"saved result downloads nothing. If you trust it, run: hf download {model}"
            ) from error
        raise InputError(
            f"The text model {model!r} is no folder, and could not be fetched from the Hugging "
            "Face hub. Check its name and the network, or give a folder that holds the model."
        ) from error
    return Path(folder)


def read_encoder(folder: Path, model: str) -> Encoder:
    """Read a model's files. `model` is the user's name for it."""
    from safetensors.numpy import load_file

    def settings(name: str) -> dict[str, Any]:
        path = folder / name
        return json.loads(path.read_text(encoding="utf-8")) if path.is_file() else {}

    config = settings("config.json")
    activation = config.get("hidden_act", config.get("activation", "gelu"))
    has_plain_positions = config.get("position_embedding_type", "absolute") == "absolute"
    is_known = config.get("model_type") in MODEL_TYPES and "auto_map" not in config
    if not (is_known and has_plain_positions and activation.startswith("gelu")):
        raise InputError(
            f"The text model {model!r} is of a kind that cannot be run without other code "
            f"({config.get('model_type')}). Use a plain one of the kinds {listing(MODEL_TYPES)}, "
            "or embed the texts yourself and pass the vectors as features."
        )

    transformer = Transformer.of(config, load_file(folder / "model.safetensors"))
    stated_limit = settings(LENGTH_FILE).get("max_seq_length") or MAX_TOKENS
    max_tokens = min(MAX_TOKENS, stated_limit, transformer.max_tokens)
    encoder = Encoder(
        tokenize=read_tokenizer(folder / "tokenizer.json", max_tokens),
        transformer=transformer,
        uses_first_token=settings(POOLING_FILE).get("pooling_mode_cls_token", False),
    )
    encoder.embed(["a trial"])  # so that weights which do not fit the settings fail here
    return encoder


def read_tokenizer(path: Path, max_tokens: int) -> Callable[[list[str]], list[list[int]]]:
    """Make the function that turns texts into at most so many tokens each, without padding."""
    import tokenizers

    # The file's own format has stayed the same, while the calls that set these have not.
    truncation = {"max_length": max_tokens, "direction": "Right", "strategy": "LongestFirst"}
    settings = json.loads(path.read_text(encoding="utf-8"))
    settings |= {"padding": None, "truncation": truncation | {"stride": 0}}
    tokenizer: Any = tokenizers.Tokenizer.from_str(json.dumps(settings))
    if hasattr(tokenizer, "compile"):  # from version 1
        tokenizer = tokenizer.compile()
    return lambda texts: [encoding.ids for encoding in tokenizer.encode_batch(texts)]
