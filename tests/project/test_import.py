"""The import spares the garbage collector the libraries, and nothing of the user's."""
import subprocess
import sys
from pathlib import Path

LIFE = '''
import gc, weakref
class Node: pass
{before}
file = open('kept.txt', 'w')
file.write('unflushed')
from gpaw_domom import GPAW
{after}
node.itself, watch = node, weakref.ref(node)
del node
gc.collect()
print(gc.isenabled(), gc.get_freeze_count() > 0, watch() is None)
'''


def life(**parts):
    output = subprocess.check_output([sys.executable, '-c', LIFE.format(**parts)])
    assert Path('kept.txt').read_text() == 'unflushed'
    return output.decode().strip()


def test_later_garbage_is_collected():
    assert life(before='', after='node = Node()') == 'True True True'


def test_nothing_is_frozen_once_calculators_may_exist():
    assert life(before='import gpaw; node = Node()', after='') == 'True False True'
