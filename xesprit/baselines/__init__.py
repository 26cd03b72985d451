"""The methods that Erpenbeck et al. set beside ESPRIT, in their textbook form.

Each takes a DataArray, lazy or not, and returns the same Dataset as `xesprit.fit`. `compare` scores them
on a held-out end of the data, and `rnn` has the two LSTM models.
"""

from xesprit.baselines import rnn
from xesprit.baselines.comparison import compare
from xesprit.baselines.methods import hankel_dmd, ho_dmd, linear_prediction, matrix_pencil, music, prony

__all__ = ["compare", "hankel_dmd", "ho_dmd", "linear_prediction", "matrix_pencil", "music", "prony", "rnn"]
