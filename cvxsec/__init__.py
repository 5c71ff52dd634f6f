"""Secure multi-antenna transmit design for K receivers and one eavesdropper."""

from cvxsec import examples
from cvxsec.convex.backends import SCS, Backend, Clarabel, Mosek
from cvxsec.convex.rotation import Rotation
from cvxsec.convex.surrogate import Block
from cvxsec.errors import *
from cvxsec.model.channel import Channel
from cvxsec.model.constraints import CovarianceLimit, InterferenceLimit, MinReceivedPower, PerAntennaPower, PerReceiverPower
from cvxsec.model.rates import secrecy_rates
from cvxsec.model.solution import Solution, Status
from cvxsec.model.units import db, dbm
from cvxsec.problem import Problem, solve_many
