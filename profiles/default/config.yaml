# Applies to every run, over any other profile, so it must not set resources.

# After a kill, the next run carries on by itself.
rerun-incomplete: true
# Snakemake's lock outlives a kill. The workflow takes one of its own, which does not.
nolock: true
