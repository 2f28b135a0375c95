# Snakemake reads this by itself.
cores: all
show-failed-logs: true
# A killed run simply resumes. Every file is written atomically, so no lock is needed.
rerun-incomplete: true
nolock: true
# Long jobs first, by the rules' priorities, without starting a solver before each.
scheduler: greedy
