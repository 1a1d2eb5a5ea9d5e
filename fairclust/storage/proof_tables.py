"""Proofs by cuts and trees as the columns of their tables, and back."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from scipy.sparse import csr_array

from fairclust.base.arrays import Floats, Indices, narrowed
from fairclust.model.proof import Proof
from fairclust.proofs.cuts import StatedCuts
from fairclust.proofs.outline import LEAF, Outline
from fairclust.proofs.priced_cuts import PricedCuts
from fairclust.proofs.priced_tree import PricedTree
from fairclust.proofs.tree import TreeProof
from fairclust.storage.columns import TYPES, entries, matrix, positions, values_of
from fairclust.storage.narrow_tables import widened

CUT_TABLES = ("cuts", "cut_levels")
PRICED_TABLES = ("tree_points", "tree_multipliers", "tree_prices")  # from format 3
TREE_TABLES = ("tree", "tree_regions", "tree_weights", "tree_cuts", "tree_levels", *PRICED_TABLES)
TARGET_TABLES = tuple(f"target_{name}" for name in TREE_TABLES)  # the same, about a center less
LEVEL_TABLES = ("tree_levels", "target_tree_levels")  # in memory, as `narrow_tables` has them
Columns = dict[str, Any]
_NO_CUTS = StatedCuts(np.empty(0, np.intp), np.empty(0), np.empty(0), csr_array((0, 1)))


def cut_columns(
    proof: Proof | None, group_names: Sequence[str], point_ids: pa.Array
) -> dict[str, Columns]:
    """Without a proof, the tables are empty."""
    cuts, weights = _NO_CUTS, np.empty(0)
    if isinstance(proof, TreeProof):
        cuts, weights = proof.cuts, proof.cut_weights.toarray()[0]
    numbers, points, levels = entries(cuts.levels)
    return {
        "cuts": _cut_columns(cuts, group_names) | {"weight": weights},
        "cut_levels": {"cut": numbers, "point_id": point_ids.take(points), "level": levels},
    }


def tree_columns(proof: Proof, group_names: Sequence[str]) -> dict[str, Columns]:
    """The leaves hold cuts, prices or both, and the other tables are empty."""
    assert isinstance(proof, TreeProof | PricedTree)
    cuts, outline = _NO_CUTS, proof.outline
    cut_weights = multipliers = prices = csr_array((1, 1))
    if isinstance(proof, TreeProof):
        cuts, cut_weights = proof.cuts, proof.cut_weights
    if isinstance(proof, PricedTree | PricedCuts):
        multipliers, prices = (
            csr_array(np.atleast_2d(a)) for a in (proof.multipliers, proof.prices)
        )
    (splits, sites, _), sending = entries(outline.regions), np.flatnonzero(outline.sent >= 0)
    on_cuts, on_splits = entries(cut_weights), entries(outline.constraint_weights)
    leaves, groups, values = entries(multipliers)
    nodes, targets, weights = map(np.concatenate, zip(on_cuts, on_splits, strict=True))
    is_cut = np.arange(len(nodes)) < len(on_cuts[0])
    return {
        "tree": {
            "node": np.arange(len(proof.nodes)),
            "path": pa.array(proof.nodes, pa.string()),
            "count": pa.array(outline.counts, mask=outline.counts == LEAF),
        },
        "tree_regions": {"node": splits, "site_index": sites},
        "tree_weights": {
            "node": nodes,
            "cut": pa.array(targets, mask=~is_cut),
            "depth": pa.array(targets, mask=is_cut),
            "weight": weights,
        },
        "tree_cuts": _cut_columns(cuts, group_names),
        "tree_levels": _level_columns(cuts.levels),
        "tree_points": {"node": sending, "point_index": outline.sent[sending].astype(np.int64)},
        "tree_multipliers": {
            "node": leaves,
            "group": pa.array(group_names, pa.string()).take(groups),
            "multiplier": values,
        },
        "tree_prices": dict(zip(("node", "point_index", "price"), entries(prices), strict=True)),
    }


def target_columns(proof: Proof, group_names: Sequence[str]) -> dict[str, Columns]:
    return dict(zip(TARGET_TABLES, tree_columns(proof, group_names).values(), strict=True))


def read_target(tables: dict[str, pa.Table], bound: float) -> Proof:
    own = {name: tables[f"target_{name}"] for name in TREE_TABLES if f"target_{name}" in tables}
    return read_tree(tables | own, bound)


def read_cuts(tables: dict[str, pa.Table], bound: float) -> TreeProof:
    levels = tables["cut_levels"]
    numbers, points = (
        values_of(levels, "cut", int),
        positions(levels, "point_id", tables["assignments"]),
    )
    cuts = _read_cuts(tables, "cuts", numbers, points, values_of(levels, "level"))
    return TreeProof.of_cuts(bound, cuts, values_of(tables["cuts"], "weight"))


def read_tree(tables: dict[str, pa.Table], bound: float) -> Proof:
    levels, kinds = tables["tree_levels"], {"cut": int, "point_index": int, "level": float}
    if any(widened(levels.schema).field(name).type != TYPES[kind] for name, kind in kinds.items()):
        raise TypeError("a column of the tree's levels has the wrong type")
    cuts = _read_cuts(tables, "tree_cuts", *(levels[name].to_numpy() for name in kinds))
    tree, regions, weights = tables["tree"], tables["tree_regions"], tables["tree_weights"]
    paths = tuple(tree["path"].to_pylist())
    if not all(isinstance(path, str) for path in paths):
        raise TypeError("a path in the tree is not text")

    def weights_on(target: str, width: int | None) -> csr_array:
        rows = weights.filter(weights[target].is_valid())
        where = values_of(rows, "node", int), values_of(rows, target, int)
        return matrix(values_of(rows, "weight"), *where, len(paths), width)

    where = values_of(regions, "node", int), values_of(regions, "site_index", int)
    inside = matrix(np.ones(len(regions)), *where, len(paths), None)
    counts, sent = values_of(tree, "count", int, null=LEAF), np.full(len(paths), -1)
    if (sending := tables.get("tree_points")) is not None:
        sent[values_of(sending, "node", int)] = values_of(sending, "point_index", int)
    outline = Outline(paths, counts, inside, weights_on("depth", None), sent)
    on_cuts = weights_on("cut", len(cuts.groups))
    if sending is None or not (len(tables["tree_multipliers"]) or len(tables["tree_prices"])):
        return TreeProof(bound, cuts, outline, on_cuts)

    def by_node(name: str, column: str, places: Indices, whole: str) -> Floats:
        where = values_of(tables[name], "node", int), places
        values = values_of(tables[name], column)
        return np.asarray(matrix(values, *where, len(paths), len(tables[whole])).toarray())

    groups = positions(tables["tree_multipliers"], "group", tables["group_costs"])
    points = values_of(tables["tree_prices"], "point_index", int)
    multipliers = by_node("tree_multipliers", "multiplier", groups, "group_costs")
    prices = by_node("tree_prices", "price", points, "assignments")
    if len(cuts.groups):
        return PricedCuts(
            bound, cuts, outline, on_cuts, multipliers=multipliers[0], prices=prices[0]
        )
    return PricedTree(bound, outline, multipliers, prices)


def _cut_columns(cuts: StatedCuts, group_names: Sequence[str]) -> Columns:
    return {
        "cut": np.arange(len(cuts.groups)),
        "group": pa.array(group_names, pa.string()).take(cuts.groups),
        "need": cuts.needs,
        "divisor": cuts.divisors,
    }


def _level_columns(levels: csr_array) -> Columns:
    """Only the cuts' numbers take further memory."""
    numbers = narrowed(np.arange(levels.shape[0]), np.int32).repeat(np.diff(levels.indptr))
    values = levels.data if levels.nnz else np.empty(0, np.float32)  # as it is read
    return {"cut": numbers, "point_index": narrowed(levels.indices, np.int32), "level": values}


def _read_cuts(tables: dict[str, pa.Table], name: str, *levels: Any) -> StatedCuts:
    """`levels` are each one's cut, point and value."""
    cuts, (numbers, points, values) = tables[name], levels
    return StatedCuts(
        positions(cuts, "group", tables["group_costs"]),
        values_of(cuts, "need"),
        values_of(cuts, "divisor"),
        matrix(values, numbers, points, len(cuts), len(tables["assignments"])),
    )
