"""Start Sionna RT, and load or build the scene of a `Plan`."""

import itertools
import os
import tempfile
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from risgym import checks
from risgym.files.storage import stored
from risgym.sites.plan import Plan

_OLDEST_LLVM = 16  # with 15, Dr.Jit aborts the process
_GROUND_MARGIN_M = 100.0
_THICKNESS_M = 1.0  # Sionna's faces are slabs; one this thick reflects like a solid
# Corners are numbered 4 x + 2 y + z, and each face runs anticlockwise as seen from outside.
_FACES = ((0, 1, 3, 2), (4, 6, 7, 5), (0, 4, 5, 1), (2, 3, 7, 6), (0, 2, 6, 4), (1, 5, 7, 3))


def sionna() -> Any:
    """The module `sionna.rt`, or a ValueError that says what to install."""
    try:
        import drjit

        if not any(drjit.has_backend(getattr(drjit.JitBackend, name)) for name in ("CUDA", "Metal")):
            _require_llvm(drjit.detail.llvm_version()[0] if drjit.has_backend(drjit.JitBackend.LLVM) else None)
        import sionna.rt
    except ImportError as error:
        raise ValueError(f"tracing needs Sionna RT: in risgym's folder, pip install '.[trace]' ({error})") from None
    return sionna.rt


def _require_llvm(version: int | None) -> None:
    if version is None or version < _OLDEST_LLVM:
        path = os.environ.get("DRJIT_LIBLLVM_PATH")
        raise ValueError(
            f"on a CPU, Sionna RT needs the library of LLVM {_OLDEST_LLVM} or later, and found "
            f"{f'LLVM {version}' if version else 'none'}{f' at DRJIT_LIBLLVM_PATH={path}' if path else ''}. Install it "
            "(on Debian or Ubuntu: apt install libllvm19), and if need be set DRJIT_LIBLLVM_PATH to its libLLVM file"
        )


def load_scene(plan: Plan) -> Any:
    """Sionna's `Scene` at the plan's carrier, with no radios in it."""
    rt = sionna()
    with tempfile.TemporaryDirectory() as folder:
        path = _write_boxes(plan, Path(folder), rt) if plan.scene is None else _scene_file(plan.scene, rt)
        try:
            scene = rt.load_scene(path)
        except Exception as error:
            raise ValueError(f"Sionna RT cannot load the scene {plan.scene}: {error}") from None
    try:
        scene.frequency = plan.carrier_hz
    except ValueError as error:
        raise ValueError(f"the scene cannot be traced at carrier_hz={plan.carrier_hz:g}: {error}") from None
    return scene


def _scene_file(scene: Any, rt: Any) -> str:
    if isinstance(scene, str) and (os.path.isfile(scene) or Path(scene).suffix or os.sep in scene):
        with stored.reading(scene):
            stored.require_file(scene, stored.MAX_JSON_BYTES)
        return os.path.abspath(scene)
    shipped = {name: path for name, path in vars(rt.scene).items() if isinstance(path, str) and path.endswith(".xml")}
    return shipped[checks.choice("Sionna scene", scene, shipped)]


def _write_boxes(plan: Plan, folder: Path, rt: Any) -> str | None:
    """A Mitsuba scene with an OBJ mesh for each material, or None for free space."""
    solids = [(f"box {number}", box.material, box.low, box.high, _FACES) for number, box in enumerate(plan.boxes, 1)]
    if plan.ground is not None:
        ends = [plan.bs, plan.ris, *zip(plan.users_x, plan.users_y, (0, 0), strict=True)]
        points = np.array(ends + [corner for box in plan.boxes for corner in (box.low, box.high)])[:, :2]
        low, high = points.min(axis=0) - _GROUND_MARGIN_M, points.max(axis=0) + _GROUND_MARGIN_M
        solids.append(("ground", plan.ground, (*low, -1), (*high, 0), _FACES[-1:]))  # type: ignore[arg-type]
    meshes: dict[str, list[str]] = {}
    corners: Counter[str] = Counter()
    for name, material, lowest, highest, faces in solids:
        checks.choice(f"{name} material", material, rt.radio_materials.itu.ITU_MATERIALS_PROPERTIES)
        lines = meshes.setdefault(material, [])
        lines += [f"v {x} {y} {z}" for x, y, z in itertools.product(*zip(lowest, highest, strict=True))]
        first = corners[material] + 1
        corners[material] += 8
        lines += [f"f {first + a} {first + i} {first + j}" for a, b, c, d in faces for i, j in ((b, c), (c, d))]
    parts = []
    for material, lines in meshes.items():
        (folder / f"{material}.obj").write_text("\n".join(lines) + "\n")
        parts.append(
            f'<bsdf type="itu-radio-material" id="solid-{material}"><string name="type" value="{material}"/>'
            f'<float name="thickness" value="{_THICKNESS_M}"/></bsdf>'
            f'<shape type="obj" id="mesh-{material}"><string name="filename" value="{material}.obj"/>'
            f'<boolean name="face_normals" value="true"/><ref id="solid-{material}" name="bsdf"/></shape>'
        )
    (folder / "scene.xml").write_text(f'<scene version="2.1.0">{"".join(parts)}</scene>')
    return str(folder / "scene.xml") if parts else None
