"""The peers' scores, kept outside version control and keyed by the record itself."""

import hashlib
import json

from .report import ROOT

FOLDER = ROOT / ".benchmark_cache"


def scores(name, records, compute, reuse, folder=FOLDER):
    """``compute(indices)`` for all records, or with `reuse` only for those not seen before."""
    # Single precision, so that a change in rounding does not make a record new.
    keys = [
        hashlib.sha256(r.u.astype("f4").tobytes() + r.y.astype("f4").tobytes()).hexdigest()[:20]
        for r in records
    ]
    path = folder / f"{name.replace(' ', '_').replace(',', '')}.json"
    known = json.loads(path.read_text()) if path.exists() else {}
    missing = [k for k, key in enumerate(keys) if not (reuse and key in known)]
    if missing:
        known.update(zip([keys[k] for k in missing], compute(missing), strict=True))
        folder.mkdir(exist_ok=True)
        draft = path.with_suffix(".part")
        draft.write_text(json.dumps(known))
        draft.replace(path)
    return [known[key] for key in keys]
