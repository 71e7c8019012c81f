"""The names that an argument may be one of, as types."""

from typing import Literal, TypeAlias

Norm: TypeAlias = Literal["euclidean", "sqeuclidean", "manhattan"]
UnitMetric: TypeAlias = Literal["cosine", "tanimoto", "bit_tanimoto"]
RowMetric: TypeAlias = Literal[Norm, "bit_hamming", UnitMetric, "dot"]
Metric: TypeAlias = Literal[RowMetric, "precomputed"]
SpreadMetric: TypeAlias = Literal[Norm, "bit_hamming", UnitMetric, "precomputed"]
FacilityMetric: TypeAlias = Literal[UnitMetric, "dot", "rbf", "bit_hamming", "precomputed"]
SelectMetric: TypeAlias = Literal[FacilityMetric, "euclidean"]
ExemplarMetric: TypeAlias = Literal[Norm, UnitMetric, "precomputed"]
KernelName: TypeAlias = Literal["rbf", "cosine", "dot", "tanimoto"]
Curve: TypeAlias = Literal["sqrt", "log1p", "saturate"]
Shares: TypeAlias = Literal["proportional", "balanced"]
Method: TypeAlias = Literal["mmr", "sum"]
