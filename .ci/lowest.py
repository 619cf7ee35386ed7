"""Prints the lowest version that pyproject.toml allows of each requirement, for pip."""
import re
import tomllib
from pathlib import Path

project = tomllib.loads(Path('pyproject.toml').read_text('utf-8'))['project']
for requirement in project['dependencies'] + project['optional-dependencies']['smiles']:
    if bound := re.match(r'([\w-]+)>=([\d.]+)', requirement):
        print(f'{bound[1]}=={bound[2]}')
