subdir('c')

if have_python
  install_data(
    'numpy/numpy_echo.py',
    'numpy/org.activityd.example.numpy.json',
    install_dir: pkgdatadir / 'examples',
  )
endif
