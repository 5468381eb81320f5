# Only its header is used here. The daemon loads the library when a package asks for persistent jobs.
sqlite = dependency('sqlite3', version: '>= 3.24').partial_dependency(compile_args: true, includes: true)

jobs_sources = files('database.c', 'exchange.c', 'job-store.c', 'rows.c', 'salvage.c', 'sqlite.c')
