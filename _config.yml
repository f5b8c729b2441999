title: Insensitivity in queueing systems
author: the queueing-insensitivity contributors
copyright: "2026"
only_build_toc_files: true
exclude_patterns: [.venv, .git, .github, .*_cache, .hypothesis, _build, benchmarks, qlib, tests]
bibtex_bibfiles: [book/references.bib]

execute:
  execute_notebooks: cache
  raise_on_error: true
  stderr_output: warn
  timeout: 600

parse:
  myst_enable_extensions: [colon_fence, dollarmath]

latex:
  latex_engine: xelatex
  use_jupyterbook_latex: false
  latex_documents:
    targetname: book.tex

html:
  use_multitoc_numbering: false

sphinx:
  recursive_update: true
  extra_extensions:
    - sphinx.ext.autodoc
    - sphinx.ext.napoleon
    - sphinx-mathjax-offline
    - sphinx_proof
  local_extensions:
    book._ext: .
  config:
    # Executed pages are kept until one of these, qlib or an installed package changes.
    book_inputs: [requirements.lock, benchmarks]
    # What leads the numbers of equations, theorems, tables and figures on an unnumbered page.
    book_page_keys:
      notebooks/introduction: I
      book/notation: T
      book/rules: D
      notebooks/conclusions: A
      notebooks/related/closed: C
      notebooks/related/memory: M
      notebooks/related/retrial: R
      notebooks/related/primer: P
      notebooks/practice/your-own-system: Y
      notebooks/practice/numerical-methods: N
      notebooks/practice/simulation: S
      notebooks/practice/reproduction: E
    bibtex_default_style: plain
    bibtex_reference_style: author_year
    html_copy_source: false
    html_css_files: [book.css]
    html_domain_indices: false
    html_js_files: [book.js]
    html_static_path: [book/_static]
    html_theme_options:
      navbar_persistent: []
      use_download_button: false
      use_fullscreen_button: false
    html_use_index: false
    language: en
    math_numfig: false
    nb_code_prompt_hide: Hide the code
    nb_code_prompt_show: Show the code
    nb_merge_streams: true
    nb_render_markdown_format: myst
    proof_minimal_theme: true
