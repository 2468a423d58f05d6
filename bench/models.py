"""Embeds text with two models from Sentence Transformers, which are downloaded on first use."""

import json
import os
import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bench.sources import Dense

MINILM = "Xenova/all-MiniLM-L6-v2"
MPNET = "sentence-transformers/all-mpnet-base-v2"
MPNET_LAYERS = MPNET_HEADS = 12
BATCH_TOKENS = 512
TOKEN_DIMENSIONS = 128

Tokens = NDArray[np.int64]


def _download(model: str, name: str) -> Path:
    # The models' packages are imported late, so that nothing else needs them.
    from huggingface_hub import hf_hub_download

    return Path(hf_hub_download(model, name))


def _run(model: str, texts: list[str], forward: Callable[[Tokens], Dense]) -> list[Dense]:
    """What `forward` gives for each text."""
    from tokenizers import Tokenizer

    tokenizer = Tokenizer.from_file(str(_download(model, "tokenizer.json")))
    tokenizer.padding = None
    encoder = tokenizer.compile()
    tokens = [encoder.encode(text).ids for text in texts]
    lengths = np.array([len(ids) for ids in tokens])
    results: dict[int, Dense] = {}
    done = 0
    # A batch of texts of one length needs no padding.
    for length in np.unique(lengths):
        alike = np.flatnonzero(lengths == length)
        for batch in np.array_split(alike, 1 + (len(alike) - 1) * length // BATCH_TOKENS):
            outputs = forward(np.array([tokens[row] for row in batch], np.int64))
            results.update(zip(batch.tolist(), outputs, strict=True))
        done += int(len(alike) * length)
        print(f"\rembedding: {done / lengths.sum():.0%}", end="", file=sys.stderr, flush=True)
    print(file=sys.stderr)
    return [results[row] for row in range(len(texts))]


def _embed(model: str, texts: list[str], forward: Callable[[Tokens], Dense]) -> Dense:
    """The mean of each text's token vectors, at unit length."""
    vectors: Dense = np.vstack(_run(model, texts, lambda ids: forward(ids).mean(axis=1)))
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    return vectors


def _minilm_forward() -> Callable[[Tokens], Dense]:
    """The model with 8-bit weights, which is the faster."""
    import onnxruntime  # type: ignore[import-untyped, unused-ignore]

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = int(os.environ.get("OMP_NUM_THREADS", "0"))
    # Threads that spin while they wait double the cost on a machine that has other work.
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")
    session = onnxruntime.InferenceSession(_download(MINILM, "onnx/model_quantized.onnx"), options)

    def forward(ids: Tokens) -> Dense:
        masks = {"attention_mask": np.ones_like(ids), "token_type_ids": np.zeros_like(ids)}
        return np.asarray(session.run(None, {"input_ids": ids, **masks})[0])

    return forward


def minilm(texts: list[str]) -> Dense:
    """Embeddings of 384 dimensions."""
    return _embed(MINILM, texts, _minilm_forward())


def minilm_tokens(texts: list[str]) -> list[Dense]:
    """For each text, a vector for each of its tokens, projected at random to ColBERT's size."""
    forward = _minilm_forward()
    axes = np.random.default_rng(0).standard_normal((384, TOKEN_DIMENSIONS))
    projection = np.linalg.qr(axes)[0].astype(np.float32)
    return _run(MINILM, texts, lambda ids: forward(ids) @ projection)


def _read_safetensors(path: Path) -> dict[str, Dense]:
    """The file is the size of a JSON header, that header, and the tensors."""
    content = np.fromfile(path, np.uint8)
    start = 8 + int(content[:8].view("<u8")[0])
    return {
        name: content[start:][slice(*entry["data_offsets"])].view("<f4").reshape(entry["shape"])
        for name, entry in json.loads(content[8:start].tobytes()).items()
        if entry.get("dtype") == "F32"
    }


def _offset_classes(length: int) -> Tokens:
    """For each pair of tokens, one of 16 classes on either side: exact to 8, then logarithmic."""
    offsets = np.arange(length) - np.arange(length)[:, None]
    apart = np.abs(offsets)
    coarse = 8 + (2 * np.log2(np.maximum(apart, 8) / 8)).astype(np.int64)
    return np.asarray(16 * (offsets > 0) + np.where(apart < 8, apart, np.minimum(coarse, 15)))


def mpnet(texts: list[str]) -> Dense:
    """Embeddings of 768 dimensions. The network runs in numpy, which spares installing PyTorch."""
    weights = _read_safetensors(_download(MPNET, "model.safetensors"))

    def linear(name: str, x: Dense) -> Dense:
        return x @ weights[f"{name}.weight"].T + weights[f"{name}.bias"]

    def normalized(name: str, x: Dense) -> Dense:
        x = (x - x.mean(axis=1, keepdims=True)) / np.sqrt(x.var(axis=1, keepdims=True) + 1e-5)
        return np.asarray(
            x * weights[f"{name}.LayerNorm.weight"] + weights[f"{name}.LayerNorm.bias"]
        )

    def attention(name: str, x: Dense, bias: Dense) -> Dense:
        shape = (-1, bias.shape[1], MPNET_HEADS, x.shape[1] // MPNET_HEADS)
        q, k, v = (linear(f"{name}.{part}", x).reshape(shape).swapaxes(1, 2) for part in "qkv")
        scores = q @ k.swapaxes(2, 3) / shape[3] ** 0.5 + bias
        shares = np.exp(scores - scores.max(axis=3, keepdims=True))
        mixed = shares / shares.sum(axis=3, keepdims=True) @ v
        return linear(f"{name}.o", mixed.swapaxes(1, 2).reshape(x.shape))

    def forward(ids: Tokens) -> Dense:
        length = ids.shape[1]
        x = weights["embeddings.word_embeddings.weight"][ids]
        x += weights["embeddings.position_embeddings.weight"][2 : 2 + length]
        x = normalized("embeddings", x.reshape(ids.size, -1))
        biases = weights["encoder.relative_attention_bias.weight"].T[:, _offset_classes(length)]
        for layer in (f"encoder.layer.{number}" for number in range(MPNET_LAYERS)):
            x = x + attention(f"{layer}.attention.attn", x, biases)
            x = normalized(f"{layer}.attention", x)
            wide = linear(f"{layer}.intermediate.dense", x)
            # GELU, by its usual approximation.
            wide *= 0.5 + 0.5 * np.tanh(wide * (0.79788456 + 0.03567741 * wide * wide))
            x = normalized(f"{layer}.output", x + linear(f"{layer}.output.dense", wide))
        return x.reshape(*ids.shape, -1)

    return _embed(MPNET, texts, forward)
