# For conda users; see docs/install.md. A test keeps it in step with constraints.txt.
name: relmor
channels:
  - conda-forge
dependencies:
  - python=3.11
  - pip
  - pip:
      - control==0.10.2
      - jupyter==1.1.1
      - matplotlib==3.11.2
      - numpy==2.4.6
      - papermill==2.7.0
      - scipy==1.17.1
      - slycot==0.7.1
      - snakemake==9.27.2
      - -c constraints.txt
      - -e .[study]
