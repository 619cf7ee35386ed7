project = 'gpaw-domom'
author = 'The gpaw-domom developers'
highlight_language = 'none'
exclude_patterns = ['_build']
html_show_copyright = False
