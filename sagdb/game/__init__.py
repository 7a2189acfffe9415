"""The signaling audit game. Pure mathematics: no database, clock or source of randomness."""

from sagdb.game.model import AlertType, GameError, Plan, Profile, Scheme, SolverError
from sagdb.game.policies import POLICIES, deterring_budget, solve

__all__ = [
    "POLICIES",
    "AlertType",
    "GameError",
    "Plan",
    "Profile",
    "Scheme",
    "SolverError",
    "deterring_budget",
    "solve",
]
