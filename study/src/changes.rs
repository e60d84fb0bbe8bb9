//! What the command line changes in a study.

/// What the command line changes in a study.
#[derive(Clone, Debug, Default)]
pub struct Changes {
    /// Take the quick form.
    pub quick: bool,
    /// Run seeds 1 to this.
    pub seeds: Option<u64>,
    /// Keys and values for every run.
    pub set: Vec<(String, String)>,
    /// Dimensions, each with values or names of cases between commas.
    pub vary: Vec<(String, String)>,
    /// The experiments to run, or none for all.
    pub experiments: Vec<String>,
}

impl Changes {
    pub(crate) fn arguments(&self) -> Vec<String> {
        let pairs = |flag, pairs: &[(String, String)]| -> Vec<_> {
            let argument = |(key, value): &(String, String)| format!("--{flag}={key}={value}");
            pairs.iter().map(argument).collect()
        };
        (self.quick.then(|| "--quick".into()).into_iter())
            .chain(self.seeds.map(|seeds| format!("--seeds={seeds}")))
            .chain(pairs("set", &self.set))
            .chain(pairs("vary", &self.vary))
            .chain((self.experiments.iter()).map(|name| format!("--experiment={name}")))
            .collect()
    }
}
