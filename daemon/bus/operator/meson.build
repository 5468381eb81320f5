operator_sources = files(
  'changes.c',
  'describe-process.c',
  'describe-service.c',
  'enable.c',
  'events.c',
  'listings.c',
  'meter.c',
  'operator.c',
  'process-object.c',
  'report.c',
  'service-object.c',
  'subject.c',
)
