"""The policy against several attacker profiles, as a mixed-integer program.

Each profile makes one move: stay away, or attack a type and then quit or proceed if warned. Binary
variables pick the moves. A linear program with those moves fixed then gives the schemes, free of the
slack that the big-M constraints leave.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from sagdb.game.model import AlertType, Plan, Profile, SolverError
from sagdb.game.programs import Game, Vector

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
    # After the schemes, each profile has: its own utility, the auditor's against it, a switch per move.
    base, block = len(game.upper), 2 + len(options[0])
    size = base + block * len(options)
    gains, integrality = np.zeros(size), np.zeros(size)
    lower, upper = np.zeros(size), np.ones(size)
    gains[:base], upper[:base] = game.warning_loss, game.upper
    rows, limits, choices = [np.pad(game.spending, (0, size - base))], [budget], []

    def constrain(form: Vector, terms: dict[int, float], limit: float) -> None:
        row = np.pad(form, (0, size - base))
        row[list(terms)] = list(terms.values())
        rows.append(row)
        limits.append(limit)

    for index, (prior, moves) in enumerate(zip(priors, options, strict=True)):
        his = base + block * index
        hers = his + 1
        his_best = max(move.attacker.max() for move in moves)
        her_best = max(move.auditor.max() for move in moves)
        upper[his], upper[hers], lower[hers] = his_best, her_best, min(m.auditor.min() for m in moves)
        gains[hers] = attacks * prior
        integrality[his + 2 : his + block] = 1
        choices.append(np.zeros(size))
        choices[-1][his + 2 : his + block] = 1
        for switch, move in enumerate(moves, start=his + 2):
            constrain(move.attacker, {his: -1}, 0)
            slack = his_best - move.attacker.min()
            constrain(-move.attacker, {his: 1, switch: slack}, slack)
            slack = her_best - move.auditor.min()
            constrain(-move.auditor, {hers: 1, switch: slack}, slack)
            for margin in move.conditions[len(moves) :]:
                slack = max(0.0, margin.max())
                constrain(margin, {switch: slack}, slack)
    ones = np.vstack([np.pad(game.total, ((0, 0), (0, size - base))), *choices])
    result = milp(
        -gains,
        constraints=[LinearConstraint(np.array(rows), -np.inf, limits), LinearConstraint(ones, 1, 1)],
        integrality=integrality,
        bounds=Bounds(lower, upper),
        options={"time_limit": TIME_LIMIT_SECONDS, "mip_rel_gap": 1e-9, "presolve": False},
    )
    if not result.success:
        raise SolverError(f"the mixed-integer program failed: {result.message}")
    switches = result.x[base:].reshape(len(options), block)[:, 2:]
    return [moves[int(np.argmax(row))] for moves, row in zip(options, switches, strict=True)]


def solve_bayesian(
    types: Sequence[AlertType],
    expected: Sequence[float],
    budget: float,
    profiles: Sequence[Profile],
    margin: float,
    attacks: float,
) -> Plan:
    game = Game(types, expected, margin)
    profiles = profiles or [Profile("attacker", 1.0)]
    priors = [profile.prior for profile in profiles]
    moves = _pick_moves(game, budget, priors, [moves_of(game, profile) for profile in profiles], attacks)
    plan = solve_for_moves(game, budget, priors, moves, attacks)
    if plan is None:
        raise SolverError("the mixed-integer program chose moves that no scheme brings about")
    return plan
