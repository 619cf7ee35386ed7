from pathlib import Path

import pytest

from gpaw_domom import cgroups, memory


@pytest.mark.parametrize('own, name', [('0::/job/step', 'job/memory.max'), (
    '5:cpu:/x\n4:memory:/job/step', 'memory/job/memory.limit_in_bytes')])
def test_a_parent_control_group_bounds_the_memory(own, name, monkeypatch):
    Path('own').write_text(own)
    Path(name).with_name('step').mkdir(parents=True)
    Path(name).write_text('3000000\n')
    (Path(name).with_name('step') / Path(name).name).write_text('max\n')
    monkeypatch.setattr(cgroups, '_ROOT', Path())
    monkeypatch.setattr(cgroups, '_OWN', Path('own'))
    assert memory.limit() == 3_000_000 and memory.per_rank(2) == 1_500_000
