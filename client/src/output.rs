//! The options that say how much a command that changes something prints.

#[derive(Clone, Copy, clap::Args)]
#[command(next_help_heading = "Output")]
pub(crate) struct OutputOptions {
    /// Print nothing on success
    #[arg(short, long, conflicts_with = "verbose")]
    pub(crate) quiet: bool,
    /// List the new, changed and deleted files
    #[arg(short, long, conflicts_with = "json")]
    pub(crate) verbose: bool,
    /// Print the result as JSON
    #[arg(long)]
    pub(crate) json: bool,
}

impl OutputOptions {
    /// Whether standard output gets lines for people.
    pub(crate) fn is_text(self) -> bool {
        !self.json && !self.quiet
    }
}
