import numpy as np
import pytest
import xarray as xr

from xesprit import InputError, memory


@pytest.mark.parametrize(
    ("entry", "folder", "file", "unlimited"),
    [
        ("0::", "sys/fs/cgroup", "memory.max", "max"),
        ("5:cpu:/other\n4:memory:", "sys/fs/cgroup/memory", "memory.limit_in_bytes", "9223372036854771712"),
    ],
    ids=["version 2", "version 1"],
)
@pytest.mark.parametrize("limited", ["", "slurm/job_7", "slurm/job_7/step_0"])
def test_the_limit_of_any_cgroup_above_the_process_counts(
    tmp_path, monkeypatch, entry, folder, file, unlimited, limited
):
    limits = dict.fromkeys(["", "slurm", "slurm/job_7", "slurm/job_7/step_0"], unlimited)
    files = {
        f"{folder}/{group}/{file}": limit
        for group, limit in (limits | {limited: 5000, "slurm/job_8": 10}).items()
    }
    for name, content in (files | {"proc/self/cgroup": f"{entry}/slurm/job_7/step_0"}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    monkeypatch.setattr(memory, "_ROOT", tmp_path)
    assert memory.available() == 5000


@pytest.mark.parametrize("lazy", [False, True])
def test_too_many_draws_are_refused_before_the_work(monkeypatch, lazy):
    monkeypatch.setattr(memory, "available", lambda: 2**28)
    monkeypatch.setattr("xesprit.labelled.execution._apply", lambda *_: pytest.fail("the work began"))
    data = xr.DataArray(0.9 ** np.arange(40), dims="time")
    with pytest.raises(InputError, match=r"GiB.*fewer draws"):
        (data.chunk() if lazy else data).esprit.draws(count=10**6)
