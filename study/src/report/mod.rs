//! Reports of sweeps and runs: tables as CSV, plots as SVG, and one page that holds them all.
//!
//! A report depends on nothing but its directory, so equal results give equal bytes.

mod chart;
mod csv;
mod html;
mod plots;
mod results;
mod run;
mod scale;
mod statistics;
mod svg;
mod sweep;
mod tables;

use std::fs;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use crate::error::Error;
use crate::store::{PLOTS, Store, write_whole};
use hopbench_testbed::run_dir::RunDir;

const PAGE: &str = "report.html";
const RESULTS: &str = "results.csv";
const MEANS: &str = "means.csv";
const DIFFERENCES: &str = "differences.csv";

/// What a report covers.
#[derive(Clone, Debug, Default)]
pub struct Reported {
    /// The HTML page.
    pub page: PathBuf,
    /// Rows of a sweep's `results.csv`.
    pub runs: usize,
    /// Those whose run failed.
    pub failed: usize,
    /// Those whose run is not yet made.
    pub missing: usize,
    /// Stored runs that belong to another study or build.
    pub foreign_runs: usize,
}

/// The contents of a report's files.
#[derive(Debug, Default)]
struct Files {
    page: String,
    tables: Vec<(&'static str, Vec<u8>)>,
    plots: Vec<(String, String)>,
}

/// Writes the report of a sweep or a run into its directory.
pub fn report(directory: &Path) -> Result<Reported, Error> {
    let store = Store::new(directory);
    let (files, reported) = if store.is_sweep() {
        sweep::report(&store)?
    } else if RunDir::exists(directory) {
        let files = run::report(directory).map_err(|error| Error::BadInput(error.to_string()))?;
        (files, Reported::default())
    } else {
        let problem = match directory.exists() {
            true => "has no sweep.json or run.json, so it is neither a sweep nor a run",
            false => "no such directory",
        };
        return Err(Error::in_file(directory, problem));
    };

    let plots = directory.join(PLOTS);
    fs::create_dir_all(&plots).map_err(|error| Error::writing(&plots, error))?;
    remove_plots(directory, &files.plots)?;
    for (name, svg) in &files.plots {
        write_whole(&plots.join(name), svg.as_bytes())?;
    }
    for (name, table) in &files.tables {
        write_whole(&directory.join(name), table)?;
    }
    let page = directory.join(PAGE);
    write_whole(&page, files.page.as_bytes())?;
    Ok(Reported { page, ..reported })
}

/// Takes away a sweep's report that no longer holds.
pub(crate) fn remove(directory: &Path) -> Result<(), Error> {
    for name in [PAGE, RESULTS, MEANS, DIFFERENCES] {
        remove_file(&directory.join(name))?;
    }
    remove_plots(directory, &[])
}

/// A picture that the user has put among ours stays.
fn remove_plots(directory: &Path, kept: &[(String, String)]) -> Result<(), Error> {
    let entries = fs::read_dir(directory.join(PLOTS)).into_iter().flatten();
    (entries.flatten())
        .filter(|entry| kept.iter().all(|(name, _)| entry.file_name() != **name))
        .map(|entry| entry.path())
        .filter(|path| path.extension().is_some_and(|it| it == "svg"))
        .filter(|path| fs::read_to_string(path).is_ok_and(|text| text.starts_with(svg::OPENING)))
        .try_for_each(|path| remove_file(&path))
}

fn remove_file(path: &Path) -> Result<(), Error> {
    match fs::remove_file(path) {
        Err(error) if error.kind() != ErrorKind::NotFound => Err(Error::writing(path, error)),
        _ => Ok(()),
    }
}
