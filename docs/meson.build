# Each is written in NAME.SECTION.scd.
man_pages = [
  'activity-agent.1',
  'activityctl.1',
  'activityd.8',
  'activityd-config.5',
  'activityd-manifest.5',
]

scdoc = find_program('scdoc', native: true, required: get_option('man'))
if scdoc.found()
  foreach page : man_pages
    custom_target(
      page,
      input: page + '.scd',
      output: page,
      command: ['sh', '-c', '"$0" <"$1"', scdoc, '@INPUT@'],
      capture: true,
      install: true,
      install_dir: get_option('mandir') / 'man' + page.split('.')[-1],
    )
  endforeach
endif
