//! A sweep as a Slurm job array.

use std::ffi::OsStr;
use std::num::NonZeroUsize;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;

use crate::error::Error;
use crate::store::write_whole;
use crate::sweep::Sweep;

/// Writes job scripts into the sweep's directory and submits them: an array with one shard to a
/// task, and a job that writes the report once all have ended. Gives the numbers of both jobs.
pub fn submit(
    sweep: &Sweep,
    tasks: NonZeroUsize,
    jobs: NonZeroUsize,
    timeout: Option<Duration>,
    sbatch_arguments: &[String],
) -> Result<[String; 2], Error> {
    let unknown = |error| Error::Failed(format!("cannot tell where this program runs: {error}"));
    let program = quote(std::env::current_exe().map_err(unknown)?)?;
    let start = quote(std::env::current_dir().map_err(unknown)?)?;
    let (out, study) = (quote(&sweep.store.directory)?, quote(&sweep.study.path)?);
    let changes = (sweep.study.plan.arguments.iter().cloned())
        .chain(timeout.map(|timeout| format!("--timeout={}", timeout.as_secs_f64())))
        .map(|argument| Ok(quote(argument)? + " "))
        .collect::<Result<String, Error>>()?;
    let tasks = tasks.get().min(sweep.runs());

    // No name goes into a directive, where quotes would not protect it.
    let array = format!(
        "#!/bin/sh\n\
         #SBATCH --job-name=hopbench-sweep\n\
         #SBATCH --array=1-{tasks}\n\
         #SBATCH --cpus-per-task={jobs}\n\
         #SBATCH --output=sweep-%A-%a.log\n\
         cd {start} || exit\n\
         exec {program} sweep --shard=\"$SLURM_ARRAY_TASK_ID/{tasks}\" --jobs={jobs} \
         --out={out} {changes}{}{study}\n",
        // After `--` come sbatch's arguments, so that cannot shield a name that looks like a flag.
        if study.starts_with("'-") { "./" } else { "" },
    );
    let report = format!(
        "#!/bin/sh\n\
         #SBATCH --job-name=hopbench-report\n\
         #SBATCH --output=report-%j.log\n\
         cd {start} || exit\n\
         exec {program} report -- {out}\n"
    );
    sweep
        .store
        .adopt(&sweep.study.plan, crate::report::remove)?;
    let directory = sweep.store.directory.join("slurm");
    std::fs::create_dir_all(&directory).map_err(|error| Error::writing(&directory, error))?;
    write_whole(&directory.join("sweep.sh"), array.as_bytes())?;
    write_whole(&directory.join("report.sh"), report.as_bytes())?;

    let array = sbatch(&directory, "sweep.sh", sbatch_arguments)?;
    let after = [format!("--dependency=afterany:{array}")];
    let report = sbatch(
        &directory,
        "report.sh",
        &[sbatch_arguments, &after].concat(),
    )
    .map_err(|error| Error::Failed(format!("the array is job {array}, but {error}")))?;
    Ok([array, report])
}

fn sbatch(directory: &Path, script: &str, arguments: &[String]) -> Result<String, Error> {
    let failed = |problem: &dyn std::fmt::Display| {
        let path = directory.join(script);
        Error::Failed(format!("cannot submit {}: {problem}", path.display()))
    };
    let output = Command::new("sbatch")
        .arg("--parsable")
        .args(arguments)
        .arg(script)
        .current_dir(directory)
        .stderr(Stdio::inherit())
        .output()
        .map_err(|error| failed(&format_args!("sbatch: {error}")))?;
    // The job's number, and after a semicolon perhaps its cluster.
    let answer = String::from_utf8_lossy(&output.stdout);
    let last = answer.lines().last().unwrap_or_default();
    let job = last.split(';').next().unwrap_or_default().trim();
    match (output.status.success(), job.parse::<u64>()) {
        (true, Ok(_)) => Ok(job.into()),
        (true, Err(_)) => Err(failed(&format_args!("sbatch gave no job, but {answer:?}"))),
        (false, _) => Err(failed(&format_args!("sbatch ended with {}", output.status))),
    }
}

/// One word for a POSIX shell.
fn quote(word: impl AsRef<OsStr>) -> Result<String, Error> {
    let word = word.as_ref();
    let text = word.to_str().ok_or_else(|| {
        Error::BadInput(format!("{word:?} is not UTF-8, which a job script needs"))
    })?;
    Ok(format!("'{}'", text.replace('\'', r"'\''")))
}
