"""The paper's seven hypergraphs, downloaded from their public sources, and a generated one."""

from __future__ import annotations

import hashlib
import os
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pooch

from .graph.hypergraph import Hypergraph
from .graph.sets import PAD
from .io.options import Options
from .io.read import read_records
from .runtime.limits import check_choice, check_count

__all__ = ["NAMES", "communities", "load"]

_ORIGIN = "https://raw.githubusercontent.com"
_BENSON = "arbenson/ScHoLP-Data/c830836d89870e41c665bfbac60adac42c766970"
_HPRA = "darwk/HyperedgePrediction/98cb8bc5e7732a5483be83968b83fa5438a6ebc9/dataset_utils/Datasets"
_CMM = "muhanzhang/HyperLinkPrediction/b3533579335aa8bf46dbe35b20bd7348a95610b2/data"
_VIA_BENSON = "Benson, Abebe, Schaub, Jadbabaie and Kleinberg, PNAS 2018"
_VIA_HPRA = "Kumar, Darwin, Parthasarathy and Ravindran, WebSci 2020"
_NO_TERMS = "none stated; the source repository has no licence"


class _Dataset(NamedTuple):
    files: dict[str, str]  # path under the origin -> SHA-256
    credit: str
    terms: str = _NO_TERMS
    min_size: int = 2


def _simplices(name: str, *digests: str) -> dict[str, str]:
    parts = ("nverts", "simplices", "times")
    return {f"{_BENSON}/{name}/{name}-{part}.txt.gz": digest for part, digest in zip(parts, digests, strict=True)}


_DATASETS = {
    "enron-email": _Dataset(
        _simplices(
            "email-Enron",
            "1990254c76b2a6c0d19b9037ea6a311baf10ce7343e46a9be6f242762119f889",
            "caa6044fab648c83b8b8ecb6f5051423d321f3f2a7b1f3dc6b6c8e4ace4566ef",
            "8d69352d94655487f029ed0ac3049207fb1c8604786d35a1f2885a3eeee25bcb",
        ),
        f"Klimt and Yang, ECML 2004; {_VIA_BENSON}",
    ),
    "contact-high-school": _Dataset(
        _simplices(
            "contact-high-school",
            "14161db20545136bbc616b93570abcf0b7aa970bcf01a59fa93734ce3ac616da",
            "4b3d65ffcd3ec19ad74a4e7ba37678519153bee2a765ec9a39f9796902e38523",
            "6a748520b78a6567bbb1d9941372d10f03de6d9be2c66aed74f74047d3b0bb8e",
        ),
        f"SocioPatterns; Mastrandrea, Fournet and Barrat, PLoS ONE 2015; {_VIA_BENSON}",
        "treat as CC BY-NC-SA (non-commercial), like other SocioPatterns data",
        min_size=3,
    ),
    "ndc-classes": _Dataset(
        _simplices(
            "NDC-classes",
            "69dc314ab410643c4c0b430bd9dde361ae877f48d401f0b4342153ce3ca33522",
            "8e1706ed874983865ea2143eb2e27ceacc6d86e1caf9688441d866ef1a9374ca",
            "db7bbe741ef2f1c849dd7dd9973ca79b2a34e42be003493fdbf6c9b423d1f922",
        ),
        f"the US FDA's NDC Directory; {_VIA_BENSON}",
    ),
    "iaf1260b": _Dataset(
        {f"{_CMM}/iAF1260b.mat": "99774b2e979461146cb836a63b42426c0d1d9c4c003cb4ee936894cec81ea008"},
        "Feist et al. 2007 and 2010; King et al., BiGG Models, NAR 2016; Zhang, Cui, Jiang and Chen, AAAI 2018",
        "BiGG's licence: educational, research and non-profit use only; its notice must accompany copies",
    ),
    "dblp": _Dataset(
        {f"{_HPRA}/dblp.mat": "85a0d3370e5f11008a93f15091c50aedb3214a335bb85f5722b1eee560c2237d"},
        f"Ley, SPIRE 2002; {_VIA_HPRA}",
    ),
    "cora-coreference": _Dataset(
        {f"{_HPRA}/cora_coreference.mat": "fc2dade8f42c73bfe5815c41894776ff796eb0bd10dc37846594047648e60dcf"},
        f"McCallum et al. 2000; Sen et al., AI Magazine 2008; {_VIA_HPRA}",
    ),
    "cora-cocitation": _Dataset(
        {f"{_HPRA}/cora_cocitation.mat": "8b8bc22f4c85b4df2983616fde4808398c0cc2bdf85b2034207cf5e8fb4f2ff8"},
        f"McCallum et al. 2000; Sen et al., AI Magazine 2008; {_VIA_HPRA}",
    ),
}
NAMES = tuple(_DATASETS)


def _fetch(path: str, digest: str, mirror: str, cache: Path) -> str:
    if "://" not in mirror:
        local = Path(mirror, path)
        if not local.is_file():
            raise ValueError(f"the mirror has no file {local}")
        if hashlib.sha256(local.read_bytes()).hexdigest() != digest:
            raise ValueError(f"{local} does not have the expected SHA-256")
        return str(local)
    url, target = f"{mirror.rstrip('/')}/{path}", cache / path
    try:
        return str(
            pooch.retrieve(
                url, f"sha256:{digest}", target.name, target.parent, downloader=pooch.HTTPDownloader(timeout=30)
            )
        )
    except (OSError, ValueError) as error:
        raise ValueError(
            f"could not download {url}: {error}\nHYPERWALK_MIRROR may name another server or a local folder"
        ) from error


def fetch(name: str, mirror: str | os.PathLike[str] | None = None, cache: str | os.PathLike[str] | None = None) -> str:
    """The path of a data set's first original file, once all of its files are there and verified."""
    check_choice("data set", name, NAMES)
    origin = os.fspath(mirror or os.environ.get("HYPERWALK_MIRROR") or _ORIGIN)
    folder = Path(cache or os.environ.get("HYPERWALK_CACHE") or pooch.os_cache("hyperwalk_gpu"))
    return [_fetch(path, digest, origin, folder) for path, digest in _DATASETS[name].files.items()][0]  # noqa: RUF015


def load(
    name: str,
    *,
    mirror: str | os.PathLike[str] | None = None,
    cache: str | os.PathLike[str] | None = None,
    quiet: bool = False,
) -> Hypergraph:
    """One of `NAMES`, preprocessed as in the paper. Its credit and terms go to standard error unless `quiet`.

    The originals are downloaded at pinned commits, checked by SHA-256 and kept in `cache` (or HYPERWALK_CACHE, or the
    user's cache folder). `mirror` (or HYPERWALK_MIRROR) is a URL or a folder that holds OWNER/REPO/COMMIT/PATH.
    Raises ValueError if a file cannot be had or is not the expected one.
    """
    path, dataset = fetch(name, mirror, cache), _DATASETS[name]
    if not quiet:
        print(f"{name}: {dataset.credit}. Terms: {dataset.terms}.", file=sys.stderr)
    return read_records(path, Options()).graph(min_size=dataset.min_size).largest_component()


def communities(num_vertices: int = 2000, num_edges: int = 6000, *, seed: int = 0) -> Hypergraph:
    """A random hypergraph. A hyperedge has 2 to 6 members, nine in ten of them from one community of about 25.

    Repeats are dropped, so there may be fewer than `num_edges`.

    >>> communities(100, 200).num_vertices
    100
    """
    n, m = check_count("num_vertices", num_vertices, 2), check_count("num_edges", num_edges, 0)
    rng, count = np.random.default_rng(check_count("seed", seed, 0)), max(1, n // 25)
    places = rng.integers(count, size=(m, 1)) + rng.random((m, 6)) ** 1.5  # the first of a community are busier
    members = np.where(rng.random((m, 6)) < 0.9, (places * n / count).astype(np.int64), rng.integers(n, size=(m, 6)))
    members[np.arange(6) >= rng.integers(2, 7, size=(m, 1))] = PAD
    return Hypergraph.from_edges(np.minimum(members, n - 1), num_vertices=n)
