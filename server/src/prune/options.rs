//! The options that `prune` and `forget` have in common.

#[derive(Clone, Copy, Default, clap::Args)]
pub(crate) struct PruneOptions {
    /// Say what would go and stay, and why, but change nothing
    #[arg(short = 'n', long)]
    pub(super) dry_run: bool,
    /// Print the result as JSON
    #[arg(long)]
    pub(super) json: bool,
    /// Print nothing on success
    #[arg(short, long)]
    quiet: bool,
}

impl PruneOptions {
    /// Whether the table and the summary are printed.
    pub(super) fn prints_text(self) -> bool {
        !self.json && !self.quiet
    }

    /// Whether every backup is listed at the end, including those that stay.
    pub(super) fn lists_every_backup(self) -> bool {
        self.json || (self.dry_run && !self.quiet)
    }
}
