site_name: cryocal
site_description: Calibrated microwave measurements in a cryostat
strict: true
use_directory_urls: false  # so that the built pages open from a folder, on a PC with no network
theme:
  name: readthedocs
  highlightjs: false
  navigation_depth: 2
hooks:
  - scripts/manual/site.py
markdown_extensions:
  - toc:
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}  # as GitHub makes its anchors
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
