"""The one type for columns of text."""

import numpy as np
import pandas as pd

# Missing text is NaN. Before pandas 3, "str" means objects, and turns a gap into the word "nan".
TEXT = (
    pd.StringDtype("pyarrow_numpy")
    if pd.__version__.startswith("2.2.")
    else pd.StringDtype("pyarrow", np.nan)
)
