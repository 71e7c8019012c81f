"""Draw the tutorial's pictures by running its own snippets, and show what they print.

python docs/_site/pictures.py
"""

import io
import re
from pathlib import Path

import matplotlib
from matplotlib import pyplot
from PIL import Image

DOCS = Path(__file__).parent.parent


def main() -> None:
    matplotlib.use("agg")
    matplotlib.rcParams["figure.figsize"] = 6, 4
    names: dict[str, object] = {}
    text = (DOCS / "tutorial.md").read_text()
    for code, picture in re.findall(r"```python\n(.*?)```|\]\((images/\w+\.png)\)", text, re.S):
        if code:
            exec(code, names)
            continue
        drawn = io.BytesIO()
        pyplot.savefig(drawn, dpi=115, bbox_inches="tight")
        pyplot.close()
        small = Image.open(drawn).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE)
        small.save(DOCS / picture, optimize=True)


if __name__ == "__main__":
    main()
