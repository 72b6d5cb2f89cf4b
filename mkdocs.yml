site_name: napari-restore
strict: true
use_directory_urls: false
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # The site loads nothing from the network.
  features: [navigation.sections, content.code.copy]
extra_css: [style.css]

nav:
  - Which job do I need?: index.md
  - Walk-throughs:
      - microscopy.md
      - remote-sensing.md
      - checking.md
  - Jobs:
      - jobs/hot-pixels.md
      - jobs/illumination.md
      - jobs/stripes.md
      - jobs/clouds.md
      - jobs/gaps.md
      - jobs/speckle.md
      - jobs/denoising.md
      - jobs/deconvolution.md
      - jobs/channels.md
      - jobs/bleed-through.md
      - jobs/bleaching.md
      - jobs/background.md
      - jobs/motion.md
  - Reference:
      - files.md
      - python.md
      - api.md
      - noise-model.md
      - methods.md
      - benchmarks.md
      - architecture.md

markdown_extensions: [pymdownx.highlight, pymdownx.superfences]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: { warn_unknown_params: false, warn_missing_types: false }
            docstring_section_style: list
            # The settings classes add their parameters to their docstrings when they are defined.
            force_inspection: true
            members: false
            heading_level: 3
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_signature: false
            show_source: false
