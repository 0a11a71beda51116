"""Inputs that several test modules share."""

from pathlib import Path

import numpy as np

import jaxcredit as jc

ROOT = Path(__file__).resolve().parents[1]
QUOTES = ROOT / "calibration" / "quotes"
EXAMPLES = ROOT / "jaxcredit" / "examples"
ITRAXX = QUOTES / "itraxx_2008-01-31.csv"


def index_model(**changes):
    economy = jc.MarkovChain([0.05, 0.12, 0.3, 0.9], [0.3, 0.2, 0.4, 1.0], (1 - np.eye(4)) / 3)
    return jc.TriggerModel(economy, **{"names": 125, "b": 0.03, "recovery": jc.Recovery(0.4, 1.5), **changes})


def flat_model(hazard, names=1):
    return jc.TriggerModel(jc.MarkovChain([hazard], [0], [[0]]), names, fatal=1.0)


def contract(instrument, **cells):
    return {"date": "2008-01-31", "instrument": instrument, "tenor": "5Y", "rate": 0.05, **cells}


def tranche(attach, detach, **cells):
    return contract("tranche", attach_pct=attach, detach_pct=detach, **cells)
