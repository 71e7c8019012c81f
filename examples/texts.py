"""From labelled texts to a weighted training subset, against random subsets of the same size.

python examples/texts.py texts.csv                      # with columns text and label
python examples/texts.py /usr/share/wordnet/data.verb   # from Debian's wordnet-base

It needs the `texts` extra, and gets all-MiniLM-L6-v2 from the Hugging Face hub.
"""

import csv
import sys
from pathlib import Path

import numpy as np
import onnxruntime
from huggingface_hub import hf_hub_download
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import train_test_split
from tokenizers import Tokenizer

import csubmod as cs

MODEL = "Xenova/all-MiniLM-L6-v2"


def read(file: Path) -> tuple[list[str], np.ndarray]:
    with file.open(encoding="utf-8-sig", newline="") as lines:
        if file.suffix == ".csv":
            rows = [(row["text"], row["label"]) for row in csv.DictReader(lines)]
        else:  # WordNet: a gloss, and its lexicographer file
            rows = [
                (line.split("|")[1].strip(), line.split()[1]) for line in lines if line[0] != " "
            ]
    return [text for text, _ in rows], np.array([label for _, label in rows])


def embed(texts: list[str]) -> np.ndarray:
    tokenizer = Tokenizer.from_file(hf_hub_download(MODEL, "tokenizer.json"))
    tokenizer.enable_padding()
    tokenizer.enable_truncation(128)
    model = onnxruntime.InferenceSession(hf_hub_download(MODEL, "onnx/model.onnx"))
    X = np.empty((len(texts), 384), np.float32)
    for batch in np.array_split(np.argsort(list(map(len, texts))), 1 + len(texts) // 32):
        tokens = tokenizer.encode_batch([texts[i] for i in batch])
        ids, mask = np.array([t.ids for t in tokens]), np.array([t.attention_mask for t in tokens])
        inputs = {"input_ids": ids, "attention_mask": mask, "token_type_ids": 0 * ids}
        X[batch] = (model.run(None, inputs)[0] * mask[..., None]).sum(axis=1)
    return X / np.linalg.norm(X, axis=1, keepdims=True)


def accuracies(X: np.ndarray, y: np.ndarray, share: float, seed: int) -> list[float]:
    """On held-out rows: from the selection, the same with its weights, and random rows."""
    X, X_test, y, y_test = train_test_split(X, y, test_size=0.25, random_state=seed)
    picked = cs.select(X, share, rng=seed)
    weights = picked.weights
    chance = np.random.default_rng(seed).permutation(len(X))[: len(picked)]
    return [
        LogisticRegression(C=10, max_iter=500).fit(X[rows], y[rows], w).score(X_test, y_test)
        for rows, w in (
            (picked.indices, None),
            (picked.indices, weights / weights.mean()),
            (chance, None),
        )
    ]


def main(file: str, shares: tuple[float, ...] = (0.01, 0.05, 0.25)) -> np.ndarray:
    texts, y = read(Path(file))
    X = embed(texts)
    print(f"{len(X):,} texts in {len(set(y))} classes: mean accuracy and range over 5 splits")
    print("| share | selected | selected and weighted | random |")
    for share in shares:
        runs = np.array([accuracies(X, y, share, seed) for seed in range(5)])
        cells = (f"{r.mean():.1%} ({100 * r.min():.1f} to {100 * r.max():.1f})" for r in runs.T)
        print(f"| {share:.0%} |", " | ".join(cells), "|")
    return runs.mean(axis=0)


if __name__ == "__main__":
    main(*sys.argv[1:2] or ["/usr/share/wordnet/data.verb"])
