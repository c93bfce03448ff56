"""The regimes, and the trials that are drawn from them. Both sides get the same arrays, drawn by the working tree."""

import hashlib
import json
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import yaml

from hybridris.channel.realization import Realization, draw_realization
from hybridris.channel.scenario import IMPAIRMENT_KEYS, Scenario
from hybridris.harness.config.compose import Library, compose
from hybridris.harness.config.plan import Plan, make_plan
from hybridris.harness.sampling import task_of

BUILT_IN = Path(__file__).with_name("regimes.yaml")


@dataclass(frozen=True)
class Regime:
    name: str
    keys: dict[str, Any]  # of the scenario
    share: float = 1.0  # of the usual number of trials
    kept_link: str | None = None  # "same" or "stale"

    @cached_property
    def plan(self) -> Plan:
        keys = {"snr_db": 5} | self.keys
        words = [f"{'sweep' if key == 'snr_db' else 'scenario'}.{key}={value!r}" for key, value in keys.items()]
        return make_plan(compose([*words, "methods=[gridless]"], Library([])))

    @property
    def scenario(self) -> Scenario:
        return self.plan.points[0].scenario

    @property
    def digest(self) -> str:
        """It changes with anything that describes the trials."""
        channels = self.plan.points[0].channels
        text = json.dumps([self.keys, self.kept_link, channels and channels.digest], sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()[:16]

    @property
    def impairments(self) -> set[str] | None:
        """The impairments that the trials have, or None for a channel file, where they are not known."""
        if self.scenario.channels is not None:
            return None
        return {*self.scenario.active(*IMPAIRMENT_KEYS), *(["distance_m"] if self.scenario.told_distance_m else [])}

    def draw(self, seed: int, trial: int) -> dict[str, Any]:
        """Return the arguments of ``worker.measure`` for one trial."""
        block = replace(task_of(self.plan, self.plan.points[0], trial, {}), seed=seed).draw()
        earlier = None
        if self.kept_link is not None:
            longer = replace(self.scenario, pilots=self.scenario.first_block_pilots)
            earlier = self._arguments(draw_realization(longer, seed, trial + (self.kept_link == "stale"), age=1))
        return {"arguments": self._arguments(block), "earlier": earlier, "truth": block.channel}

    def _arguments(self, block: Realization) -> dict[str, Any]:
        scenario = self.scenario
        geometry = {key: getattr(scenario, key) for key in ("carrier_hz", "ris_shape", "spacing")}
        told = {"bs_shape": scenario.bs, "distance_m": scenario.told_m, "frequencies_hz": scenario.band_hz}
        return {"Y": block.received, "Gamma": block.training, **geometry, **told}


def read_regimes(path: Path) -> list[Regime]:
    regimes = []
    for name, keys in yaml.safe_load(path.read_text(encoding="utf-8")).items():
        share, kept_link = keys.pop("share", 1.0), keys.pop("kept_link", None)
        regimes.append(Regime(name, keys, share, kept_link))
    return regimes


def make_file_regime(path: Path) -> Regime:
    """Return the regime of a channel file at 10 dB. A wideband file gets 16 pilots, and fewer trials."""
    regime = Regime(path.stem, {"channels": str(path.resolve()), "snr_db": 10}, share=0.25)
    return Regime(regime.name, regime.keys | {"pilots": 16}, share=0.05) if regime.scenario.wideband else regime
