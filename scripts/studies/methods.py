"""Turn the names in a study's `methods` into cells."""

import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from agents.algorithms.choosing import choose_settings
from agents.runs import CONFIG, PARTS, Run, require_fit, validation_scenario
from agents.scoring.entrants import NAMES, RESERVED, code_reference, entrant, is_built_in, run_folder
from agents.scoring.episodes import MAX_EPISODES, playable_episodes
from agents.settings import SETTINGS
from risgym import checks, plugins
from risgym.envs.options import with_absolute_paths
from risgym.envs.scenario import Scenario
from risgym_scripts.arguments.layers import layered
from risgym_scripts.studies import grid
from risgym_scripts.studies.cells import Playing, Saved, Training
from risgym_scripts.studies.code import Code
from risgym_scripts.studies.grid import Values
from solvers.policies.oracle import floor_for, reference_for
from solvers.policies.registry import baselines_for, contenders, unsupported_baselines

_ALL_BASELINES = ("baselines", "rivals")  # either stands for all that fit a point
_TRAINING_KEYS = ("seeds", "options", "demonstrations", *(key for key in SETTINGS if key != "seed"))
_MAX_NAME = 100


class Place(NamedTuple):
    """Where and how methods play: a grid point's `values`, and the `options` that they add up to."""

    label: str
    env_id: str
    values: Values
    options: Values
    scenario: Scenario
    seed: int
    deterministic: bool | None
    policy_class: Any


def lineup(methods: Any, scenario: Scenario, is_own: Callable[[str], bool]) -> tuple[list[str], dict[str, str]]:
    """The methods to play, with the two that scores need, and the reason for each listed baseline that cannot."""
    if not isinstance(methods, list) or not all(isinstance(method, str) for method in methods):
        raise ValueError(f'methods must be a list of names, such as ["fp", "ao"], got {methods!r:.80}')
    all_baselines = [name for name in _ALL_BASELINES if name in methods and not is_own(name)]
    fitting = baselines_for(scenario) if all_baselines else []
    if taken := [name for name in fitting if is_own(name)]:
        raise ValueError(f"your agent {taken[0]} has the name of one of the baselines; choose another")
    unsupported = {
        name: why
        for name, why in unsupported_baselines(scenario).items()
        if (all_baselines or name in methods) and not is_own(name)
    }
    listed = [name for method in methods for name in (fitting if method in all_baselines else [method])]
    names = dict.fromkeys([*listed, reference_for(scenario), floor_for(scenario)])
    return [name for name in names if name not in unsupported], unsupported


class Methods:
    """The methods of a study in `folder`, with its [train] tables. What many points share is read once."""

    def __init__(self, train: Any, folder: Path) -> None:
        self.folder = folder
        self.recipes = {
            name: checks.table(f"train.{name}", recipe, _TRAINING_KEYS)
            for name, recipe in checks.table("train", train).items()
        }
        if taken := self.recipes.keys() & RESERVED:
            raise ValueError(f"[train.{min(taken)}] has the name of a built-in method; choose another")
        self.took_policy_class = False
        self._saved: dict[Path, Saved] = {}
        self._code: dict[frozenset[str], Code] = {}

    def is_own(self, method: str) -> bool:
        """Whether `method` names a [train] table or a run folder of the user's."""
        return method in self.recipes or (method not in RESERVED and (self.folder / method / CONFIG).exists())

    def code(self, options: Values, *names: Any) -> Code:
        """The user's code among `names`, and in `options`."""
        parts = (part.get("type") if isinstance(part, dict) else part for part in map(options.get, PARTS))
        functions = (entry.get("of") for entry in plugins.constraint_tables(options.get("constraints")))
        listed = given if isinstance(given := options.get("dynamics"), list) else [given]
        dynamics = (part.get("type") if isinstance(part, dict) else part for part in listed)
        named = options.get("channels"), *parts, *functions, *dynamics, *names
        references = frozenset(filter(None, map(code_reference, named)))
        if references not in self._code:
            self._code[references] = Code.read(references, self.folder)
        return self._code[references]

    def cells(self, method: str, place: Place, episodes: int) -> list[Playing]:
        """The cell that plays `method`, or one for each seed that it trains."""
        policies: dict[str, str | Saved | Training]
        if method in self.recipes:
            trainings = self._trainings(method, place)
            policies = {f"{method}, seed {training.run.settings.seed}": training for training in trainings}
            own_class = self.recipes[method]["policy"] if trainings[0].run.settings.own_policy else None
        else:
            policy, own_class = self._policy(method, place)
            policies = {method: policy}
        code = self.code(place.options, own_class, *policies.values())
        where = (place.env_id, place.scenario, episodes, place.seed)
        choice = None if policies.get(method) == method and method in NAMES else place.deterministic
        return [
            Playing(f"play {name}: {place.label}", policy, *where, code, choice, own_class)
            for name, policy in policies.items()
        ]

    def _policy(self, method: str, place: Place) -> tuple[str | Saved, str | None]:
        """What `method` plays, checked against the point, and the user's class if it is a run that needs one."""
        policy: str | Path = self.folder / method
        if is_built_in(method, self.folder) or (code_reference(method) and not os.path.exists(policy)):
            policy = method
        elif not os.path.exists(policy) and "/" not in method:
            kinds = "method (a name, a [train] table, a run folder or module:name)"
            checks.choice(kinds, method, [*NAMES, *_ALL_BASELINES, *self.recipes])
        run, own_class = run_folder(policy, place.env_id), None
        if run and (settings := Run.read(run).settings).own_policy:
            if not plugins.is_reference(own_class := place.policy_class):
                raise ValueError(
                    f"it was trained with the class {settings.policy:.200}, and importing that runs its code; "
                    'if you trust it, give policy_class = "module:Class"'
                )
            self.took_policy_class = True
        self.code({}, policy, own_class)  # lets their modules be found
        entrant(policy, place.env_id, place.scenario, own_class)
        if run and run not in self._saved:
            self._saved[run] = Saved.read(run)
        return self._saved[run] if run else method, own_class

    def _trainings(self, name: str, place: Place) -> list[Training]:
        recipe = self.recipes[name]
        pinned, seeds = grid.options_table("options", recipe.get("options", {})), recipe.get("seeds", [0])
        if not isinstance(seeds, list) or not seeds or any(seeds.count(seed) > 1 for seed in seeds):
            raise ValueError(f"seeds must be a list of different integers, got {seeds!r:.80}")
        inherited = {key: value for key, value in place.options.items() if key != "split"}
        options = layered(inherited, with_absolute_paths(layered({}, pinned), self.folder))
        code, scenario = self.code(options, recipe.get("policy")), Scenario.from_id(place.env_id, options)
        demonstrations = checks.integer("demonstrations", recipe.get("demonstrations", 0), 0, MAX_EPISODES)
        varied = {
            key: value
            for key, value in grid.leaves(place.values).items()
            if key.partition(".")[0] in options and key not in grid.leaves(pinned)
        }
        given, trainings = {key: value for key, value in recipe.items() if key in SETTINGS}, []
        for seed in seeds:
            settings = choose_settings(scenario.task, given | {"seed": seed}, cloned=demonstrations > 0)
            run = Run.plan(place.env_id, options, scenario, settings, demonstrations or None)
            require_fit(run, place.scenario)
            run.check_held_out(place.scenario)
            label, folder = f"train {name}, seed {seed}: {place.label}", _folder_name(name, run, varied)
            levels = _levels(run, scenario, self.code(options), f"{name} at {place.label}")
            trainings.append(Training(label, run, scenario, code, folder, varied | grid.leaves(pinned), levels))
        return trainings


def _levels(run: Run, scenario: Scenario, code: Code, where: str) -> dict[str, Playing]:
    """The optimiser and then the baselines, on the episodes that a run's learning curve is scored on."""
    held_out = validation_scenario(scenario)
    episodes = playable_episodes(held_out, run.settings.validation_episodes)
    return {
        name: Playing(f"play {name}: validation of {where}", name, run.env_id, held_out, episodes, 0, code)
        for name in (reference_for(held_out), *contenders(held_out))
    }


def _folder_name(name: str, run: Run, varied: Values) -> str:
    """Such as ppo_Link-v0_snr_db=-10_seed0, in characters that any file system takes."""
    values = (f"{key}={Path(grid.as_text(value)).name}".replace(" ", "") for key, value in varied.items())
    words = "_".join([name, run.env_id.removeprefix("risgym/"), *values])
    plain = re.sub(r"[^\w.,=+-]+", "_", re.sub("[()]", "", words), flags=re.ASCII).lstrip(".-")
    return f"{plain[:_MAX_NAME]}_seed{run.settings.seed}"
