"""How each kind of unit is drawn, as a script and a style sheet for the page."""

import json

from aiohttp import web

from controller.units import KINDS, Load
from controller.units.traits import Look


async def script(_: web.Request) -> web.Response:
    kinds = {
        kind: {
            "label": look.label or kind.replace("_", " ").capitalize(),
            "icon": look.icon,
            "sign": KINDS[kind].sign,
            "isLoad": issubclass(KINDS[kind], Load),
            "ways": look.ways,
            "holdPrompt": look.hold_prompt,
        }
        for kind, look in _looks().items()
    }
    return web.Response(text=f"export const KINDS = {json.dumps(kinds)};\n", content_type="text/javascript")


async def styles(_: web.Request) -> web.Response:
    looks = _looks()
    light, dark = (" ".join(f"--{kind}: {look.colours[n]};" for kind, look in looks.items()) for n in (0, 1))
    rules = [f":root {{ {light} }}", f"@media (prefers-color-scheme: dark) {{ :root {{ {dark} }} }}"]
    rules += [f".{kind} {{ --tone: var(--{kind}); }}" for kind in looks]
    return web.Response(text="\n".join(rules), content_type="text/css")


def _looks() -> dict[str, Look]:
    looks = {kind: unit.look_of(kind) for kind, unit in KINDS.items()}
    return dict(sorted(looks.items(), key=lambda item: item[1].place))
