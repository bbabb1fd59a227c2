@echo off
rem Double-click this file, or drop a workbook on it, to open the workbench in a browser.
setlocal
pushd "%~dp0"
set "found="
python -c "import sys; sys.exit(sys.version_info < (3, 11))" >nul 2>nul && set "found=python"
py -3 -c "import sys; sys.exit(sys.version_info < (3, 11))" >nul 2>nul && set "found=py -3"
if not defined found goto missing
%found% start.py open %*
if errorlevel 1 pause
exit /b

:missing
echo This needs Python 3.11 or newer. Install it from python.org, and then double-click this file again.
pause
exit /b 1
