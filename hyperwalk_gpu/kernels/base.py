"""The one signature that every backend implements.

All three JS scores come from one sum over the columns x of S, with f(v) = v log2 v. The *overlap* of t rows is

    sum_x [ f(sum_i s_ix) - sum_i f(s_ix) ]

which is t log2 t times `lrw_gjs`, and for two rows twice their JS similarity. Kernels add a block's share of it to a
float64 total. They add exactly 0 where no column has two non-zero members, and something positive otherwise.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import torch

from ..graph.candidates import Groups, group_indices
from ..graph.incidence import Incidence
from ..graph.walk import DENSE_CLIQUE, Csr, Twins, Walk

TINY = 1e-30  # stands in for 0 under a logarithm, and for an overlap that rounding has hidden
PAIR_FLOOR = (
    1e-4  # above the kernels' rounding of a pair's value; added before it is divided by, or its logarithm taken
)
PENDING_BYTES = 32  # at worst, for each member and each row of P, while a fused walk's last step waits
LONG_SUM = 32  # a float32 sum of more equal terms than this drifts past the tolerance

# log2(m) for m in [1, 2), lowest power first: a minimax fit, off by at most 1.91e-6.
LOG2_POLYNOMIAL = (
    -3.0400452613830566,
    6.112980365753174,
    -5.342014789581299,
    3.2865490913391113,
    -1.2669271230697632,
    0.27515074610710144,
    -0.025691261515021324,
)


def table_places(a: torch.Tensor, b: torch.Tensor) -> torch.Tensor:
    """Where a pair table holds rows a and b."""
    high = torch.maximum(a, b).long()
    return high * (high + 1) // 2 + torch.minimum(a, b)


class Block(NamedTuple):
    """Dense rows and columns of S, cut into panels of columns that suit the cache. Spare columns are 0."""

    values: torch.Tensor  # [panels, rows, width]
    negentropy: torch.Tensor  # [panels, rows]: the sum of f over a row's panel, by the backend's own logarithm
    support: torch.Tensor  # int64 [panels, rows, width / 64]: a bit for each non-zero value

    def panels(self, start: int, stop: int) -> Block:
        return Block(self.values[start:stop], self.negentropy[start:stop], self.support[start:stop])


class Sketch(NamedTuple):
    """Rows of S, thinned. Column x has one uniform u_x, shared by all rows, and row i keeps s_ix if tau s_ix > u_x.

    That is every large entry, and at most tau in all on average. With a column's kept entries in falling order, the
    k-th is there with the chance min(1, tau s_(k)), and then so are all before it. So an unbiased estimate of the
    overlap sums, over the columns and k, what the k-th adds to the overlap of those before it, over its chance.

    Columns that many rows keep are dense, in the head. There is one more row than vertices, which is empty.
    """

    head: torch.Tensor  # [n + 1, head columns]: 0 where an entry was dropped
    head_columns: torch.Tensor  # int64, ascending
    tail: Csr  # the other columns: int32, ascending in each row
    tau: float
    longest: int  # row of the tail


class Incident(NamedTuple):
    """Each vertex's hyperedges."""

    offsets: torch.Tensor  # int64 [n + 1]
    edges: torch.Tensor  # int32
    sizes: torch.Tensor  # int32 [m]
    weights: torch.Tensor  # float32 [m, weightings]


# How a candidate meets some hyperedges, seen from one member, which looks at its own: the first columns of `meetings`.
MEETINGS = (
    "largest",  # the greatest share of the candidate that one hyperedge holds
    "jaccard",  # with the closest hyperedge
    "contained",  # the greatest share of a hyperedge that lies in the candidate
    "shared",  # how many hold another member too
    "shared_share",  # that, over the member's degree
    "inside",  # how many lie within the candidate
    "nearly",  # how many of the shared hold all members but one
    "full",  # how many hold the whole candidate
    "portion",  # `shared`, with each divided among the members that it holds
)


class Embedding(NamedTuple):
    """Two float32 layers, second(silu(first(x))), where a column with a floor enters as log(x + floor)."""

    floors: torch.Tensor  # [columns]
    first: torch.Tensor  # [columns, hidden]
    first_bias: torch.Tensor
    second: torch.Tensor  # [hidden, hidden]
    second_bias: torch.Tensor


class Job(NamedTuple):
    """What a walk is asked for: one result for each K in `steps` (ascending), within about `budget` bytes."""

    walk: Walk
    steps: Sequence[int]
    dtype: torch.dtype
    budget: int
    buffers: dict[str, Any] | None = None  # if given, a call may keep memory here and overwrite its last result


class Costs(NamedTuple):
    """Nanoseconds per unit of work, from which a strategy is chosen. Only their ratios matter."""

    call: float  # checking, planning and setting up a cold call, whatever its strategy
    arrange: float  # an incidence, when P is built for dense blocks
    expand: float  # an entry of P, when it is built for sparse walks
    walk: float  # an entry of P times a dense column
    walk_far: float  # added to that when a panel is far larger than the cache
    store_column: float  # an element of a block of columns
    store_row: float  # an element of a block of rows, which is transposed and in fresh memory
    element: float  # a member times a dense column
    element_far: float  # added to that when a panel is far larger than the cache
    skipped: float  # a member times a dense column, in a panel where nothing overlaps
    table: float  # a pair of the table times a non-zero column
    table_entry: float  # a pair of the table, whatever its columns
    push: float  # an entry of P in a sparse walk
    nonzero: float  # a non-zero of a member's sparse row
    fused_push: float  # an entry of P in the last step of a fused walk
    fused_column: float  # a member times a column of its fused row
    fused_pair: float  # a pair times a column of its fused rows, in panels where they meet
    pair: float  # listing, sorting and reading back one pair of a candidate


class KernelError(Exception):
    """A kernel could not be compiled or loaded."""


class OverBudgetError(Exception):
    """Sparse rows turned out larger than the budget; the caller asks for fewer."""


class Backend(ABC):
    name: str
    panel_width: int
    stream_bytes: int  # the size of a block of columns past which a larger one gains nothing
    costs: Costs
    merges_twins = False  # whether the smaller blocks are worth `add_twin_gains`
    fuses = False  # whether it has `fused_overlaps`
    table_skips_zeros = False  # whether `pair_table` costs only the non-zero columns
    pulls_last_step = False  # whether it has `sparse_entries`
    reads_members_once = False  # whether it has `overlap_with_pairs`
    widest_padded = 0  # the widest batch that `padded_statistics` takes

    def group(self, indices: torch.Tensor) -> Groups:
        """A checked batch of padded indices, laid out for the kernels."""
        return group_indices(indices)

    def table_places(self, groups: Groups) -> torch.Tensor:
        """Where a pair table holds each of `groups.pairs()`."""
        return table_places(*groups.pairs())

    def largest_sparse_clique(self, incidence: Incidence) -> int:
        """The largest hyperedge that its sparse walk expands."""
        return DENSE_CLIQUE

    def walk(self, incidence: Incidence, device: torch.device, dtype: torch.dtype, sparse: bool) -> Walk:
        """P in the form that its dense or its sparse kernels take, for results in `dtype`."""
        return Walk.build(incidence, device)

    @abstractmethod
    def columns(self, job: Job, start: int, stop: int, vertices: torch.Tensor) -> list[Block]:
        """S[vertices, start:stop]."""

    @abstractmethod
    def rows(self, job: Job, vertices: torch.Tensor) -> list[Block]:
        """S[vertices, :]. A row's bits do not depend on which other rows are asked for."""

    @abstractmethod
    def describe(self, values: torch.Tensor) -> Block:
        """A block of the given values [panels, rows, width]."""

    @abstractmethod
    def sparse_rows(self, job: Job, vertices: torch.Tensor) -> list[Any]:
        """S[vertices, :] without its zeros, in a form that `sparse_overlap` takes. Raises OverBudgetError."""

    @abstractmethod
    def thinned_rows(self, job: Job, vertices: torch.Tensor, floors: torch.Tensor, sparse: bool) -> list[Csr]:
        """The entries of S[vertices, :] above their columns' floors, by a dense or a sparse walk. Columns ascend.

        Raises OverBudgetError.
        """

    @abstractmethod
    def sketch_overlaps(
        self, rows: Sketch, groups: Groups, whole: torch.Tensor | None, pairs: torch.Tensor | None, budget: int
    ) -> None:
        """Fill [candidates] and [pairs] with the estimates. Their bits do not depend on the other candidates."""

    def sparse_entries(self, job: Job, low: torch.Tensor, high: torch.Tensor) -> torch.Tensor:
        """S[low, high] as float64 [steps, pairs], where `high` ascends, without building their rows."""
        raise NotImplementedError

    def overlap_with_pairs(
        self, block: Block, groups: Groups, whole: torch.Tensor | None, pairs: torch.Tensor | None
    ) -> None:
        """`overlap`, of the candidates and of all their pairs at once."""
        raise NotImplementedError

    def padded_statistics(
        self,
        blocks: Sequence[Block],
        position: torch.Tensor,
        batch: torch.Tensor,
        rows: Sequence[int],
        dtype: torch.dtype,
    ) -> torch.Tensor | None:
        """[steps, rows, candidates] from all of S, for an unchecked int64 batch; None if a candidate is not valid.

        `rows` has each of the engine's STATISTICS' row from 1, or 0 if it is not wanted.
        """
        raise NotImplementedError

    @abstractmethod
    def overlap(self, block: Block, groups: Groups, total: torch.Tensor) -> None:
        """Add each candidate's overlap to `total`. Members are rows of the block; listed pairs are of size 2."""

    @abstractmethod
    def add_twin_gains(
        self, block: Block, first_column: int, rows: Groups, classes: Groups, twins: Twins, total: torch.Tensor
    ) -> None:
        """Add `torch_twins.twin_gain` for each class among a candidate's members whose column lies in the block.

        `rows` and `classes` are the same candidates, as rows of the block and as columns of S.
        """

    @abstractmethod
    def add_twin_gains_to_table(self, block: Block, classes: torch.Tensor, twins: Twins, table: torch.Tensor) -> None:
        """The same for the pair table of a block whose rows are `classes`. Two twins then meet on its diagonal."""

    def fused_overlaps(self, job: Job, groups: Groups, whole: torch.Tensor | None, pairs: torch.Tensor | None) -> None:
        """Walk and score at once, keeping no row: fill [steps, candidates] and [steps, pairs] with the overlaps."""
        raise NotImplementedError

    @abstractmethod
    def sparse_overlap(self, rows: Any, groups: Groups, total: torch.Tensor, budget: int, width: int) -> None:
        """`overlap` on sparse rows of `width` columns."""

    @abstractmethod
    def pair_table(self, block: Block, table: torch.Tensor) -> None:
        """Add the overlap of every two rows i < j to table[j (j + 1) / 2 + i]. The diagonal is left alone."""

    @abstractmethod
    def reduce_pairs(self, values: torch.Tensor, index: torch.Tensor | None, groups: Groups) -> torch.Tensor:
        """float64 [3, candidates]: the mean pair, the weakest member's mean, and the weakest pair.

        The k-th of `groups.pairs()` has the value values[index[k]]. Without an index, `values` is a pair table.
        """

    @abstractmethod
    def summarise_pairs(self, values: torch.Tensor, groups: Groups) -> torch.Tensor:
        """From [pairs, C], float32 [members, 5, C].

        That is the mean, least and greatest of a member's pairs; that mean over the candidate's, each with PAIR_FLOOR
        added; and the share of its pairs that are over 0.
        """

    @abstractmethod
    def pooled_embeddings(self, members: torch.Tensor, layers: Embedding, groups: Groups) -> torch.Tensor:
        """From [members, columns], [candidates, 2 hidden]: the mean and then the greatest of their embeddings."""

    @abstractmethod
    def meetings(self, incident: Incident, groups: Groups, others_only: bool, budget: int) -> torch.Tensor:
        """float32 [members, columns]: MEETINGS, and then for each weighting four sums of weights.

        Those are of the hyperedges in `shared`, `full` and `inside`, and of `shared` times their jaccard squared. With
        `others_only`, a hyperedge that equals the candidate is passed over.
        """

    @abstractmethod
    def overlap_gradient(
        self, block: Block, groups: Groups, whole: torch.Tensor | None, pairs: torch.Tensor | None
    ) -> torch.Tensor:
        """By the block's values, that of whole . the candidates' overlaps + pairs . their pairs' overlaps.

        A set's overlap has the slope log2(sum_j s_jx / s_ix). It is taken as 0 where s_ix is, as no weight moves that.
        """

    @abstractmethod
    def coupling_gradient(
        self, job: Job, edges: Csr, vertices: torch.Tensor, slopes: list[torch.Tensor]
    ) -> torch.Tensor:
        """float64 [m]: by each c_e, from the gradients by `rows(job, vertices)`. `edges` holds every hyperedge's rows.

        A row of K S is v_K, where z_k = (v_k-1 + unit) / d and v_k = W z_k. Going back, a_k is the gradient by v_k, and
        b_k = P a_k is what it passes to v_k-1. With T the sum over a hyperedge's members, each step adds

            T(z) T(a) - T(z a) - (|e| - 1) T(z b)
        """
