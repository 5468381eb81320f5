jobs_sources = files('database.c', 'exchange.c', 'job-store.c', 'rows.c', 'salvage.c', 'sqlite.c')
