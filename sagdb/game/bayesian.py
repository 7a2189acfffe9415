"""The policy against several attacker profiles, as a mixed-integer program.

Each profile makes one move: stay away, or attack a type and then quit or proceed if warned. Binary
variables pick the moves. A linear program with those moves fixed then gives the schemes, free of the
slack that the integer tolerance leaves.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from sagdb.game.limits import Limits
from sagdb.game.model import AlertType, Plan, Profile, SolverError
from sagdb.game.programs import NO_LIMITS, Game, Vector

TIME_LIMIT_SECONDS = 10.0


class Move(NamedTuple):
    """What a move gives each side, as linear forms, and the rows (≤ 0) under which it is made."""

    target: int | None
    attacker: Vector
    auditor: Vector
    conditions: Vector


def moves_of(game: Game, profile: Profile) -> list[Move]:
    payoffs = [profile.payoff(t) for t in game.types]
    silent, warned = game.silent(payoffs), game.warned(payoffs)
    auditor_silent, auditor_warned = game.silent(game.auditor), game.warned(game.auditor)
    quitting = game.quitting(payoffs)
    nothing = np.zeros(len(game.upper))
    rivals = np.vstack([nothing, silent, silent + warned])
    moves = [Move(None, nothing, nothing, rivals)]
    for t in range(len(game.types)):
        moves.append(Move(t, silent[t], auditor_silent[t], np.vstack([rivals - silent[t], quitting[t]])))
        proceeds = silent[t] + warned[t]
        moves.append(Move(t, proceeds, auditor_silent[t] + auditor_warned[t], rivals - proceeds))
    return moves


def solve_for_moves(
    game: Game, budget: float, priors: Sequence[float], moves: Sequence[Move], attacks: float
) -> Plan | None:
    """The best plan under which each profile makes the given move; None if there is none."""
    weights = np.asarray(priors)
    gains = attacks * (weights @ np.array([move.auditor for move in moves])) + game.warning_loss
    rows = np.vstack([*(move.conditions for move in moves), game.spending])
    solution = game.maximise(gains, rows, np.append(np.zeros(len(rows) - 1), budget))
    if solution is None:
        return None
    attacker = float(weights @ np.array([move.attacker for move in moves]) @ solution)
    likeliest = moves[int(np.argmax(weights))]
    return Plan("bayesian", game.schemes(solution), float(gains @ solution), attacker, likeliest.target)


def _pick_moves(
    game: Game, budget: float, priors: Sequence[float], options: Sequence[Sequence[Move]], attacks: float
) -> list[Move]:
    """The move of each profile under the best plan, by a mixed-integer program.

    Each move has a copy of the schemes and a binary switch. A copy is all zero while its switch is off, and equals the
    schemes while it is on. Unlike big-M constraints, this keeps the relaxation tight.
    """
    every = [(prior, move) for prior, moves in zip(priors, options, strict=True) for move in moves]
    size, count = len(game.upper), len(options[0])

    def per_copy(blocks: list[Vector]) -> Any:
        """Rows that each concern one copy and its switch. The schemes themselves come first, unused."""
        return sparse.block_diag([np.zeros((0, size)), *blocks])

    shared = np.vstack([np.append(game.spending, -budget), np.column_stack([game.limit_rows, -game.limit_bounds])])
    limits = per_copy([np.vstack([np.pad(move.conditions, ((0, 0), (0, 1))), shared]) for _, move in every])
    totals = per_copy([np.column_stack([game.total, -np.ones(len(game.types))])] * len(every))
    by_profile = sparse.kron(sparse.eye(len(options)), sparse.hstack([sparse.eye(size, size + 1)] * count))
    sums = sparse.hstack([-sparse.vstack([sparse.eye(size)] * len(options)), by_profile])
    whole = np.pad(game.total, ((0, 0), (0, len(every) * (size + 1))))

    gains = np.concatenate([game.warning_loss, *(np.append(attacks * p * move.auditor, 0) for p, move in every)])
    switches = np.concatenate([np.zeros(size), *[np.append(np.zeros(size), 1)] * len(every)]).astype(int)
    result = milp(
        -gains,
        constraints=[
            LinearConstraint(limits, -np.inf, 0),
            LinearConstraint(sparse.vstack([totals, sums]), 0, 0),
            LinearConstraint(whole, 1, 1),
        ],
        integrality=switches,
        bounds=Bounds(0, np.concatenate([game.upper, *[np.append(game.upper, 1)] * len(every)])),
        options={"time_limit": TIME_LIMIT_SECONDS, "mip_rel_gap": 1e-9},
    )
    if not result.success:
        raise SolverError(f"the mixed-integer program failed: {result.message}")
    chosen = result.x[switches == 1].reshape(len(options), count).argmax(axis=1)
    return [moves[index] for moves, index in zip(options, chosen, strict=True)]


def solve_bayesian(
    types: Sequence[AlertType],
    expected: Sequence[float],
    budget: float,
    profiles: Sequence[Profile],
    margin: float,
    attacks: float,
    limits: Limits = NO_LIMITS,
) -> Plan:
    game = Game(types, expected, margin, limits=limits)
    profiles = profiles or [Profile("attacker", 1.0)]
    priors = [profile.prior for profile in profiles]
    moves = _pick_moves(game, budget, priors, [moves_of(game, profile) for profile in profiles], attacks)
    plan = solve_for_moves(game, budget, priors, moves, attacks)
    if plan is None:
        raise SolverError("the mixed-integer program chose moves that no scheme brings about")
    return plan
