"""The paper's tables and figures, recomputed through `cgst.simulate` and `cgst.open`.

cases.py says what to run and read, running.py does it, published.py judges the numbers, and
index.py writes the page.
"""
