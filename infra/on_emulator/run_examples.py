"""Runs the three examples on a stack, and compares with this machine's answers: `python run_examples.py STACK FOLDER`.

The tests compare this machine's answers with the tools of each field.
"""

import runpy
import sys

import numpy as np

ANSWERS = {"eofs": ["s", "shares"], "kernel_ridge": ["prediction"], "gravity_inversion": ["exact", "cell_weights"]}

if __name__ == "__main__":
    stack, folder = sys.argv[1:]
    sys.path.insert(0, folder)
    for name, answers in ANSWERS.items():
        runs = []
        for arguments in ([], ["--stack", stack]):
            sys.argv[1:] = arguments
            runs.append(runpy.run_path(f"{folder}/{name}.py", run_name="__main__"))
        for answer in answers:
            np.testing.assert_allclose(runs[1][answer], runs[0][answer], atol=1e-5 * abs(runs[0][answer]).max())
