"""The two LSTM models in the appendix of Erpenbeck et al., trained on the spot.

They need PyTorch, which is imported only when one of them is called.
"""

from xesprit.baselines.rnn.dynamics import extrapolate
from xesprit.baselines.rnn.limit import predict_limit

__all__ = ["extrapolate", "predict_limit"]
