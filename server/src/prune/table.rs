//! The table in which a prune shows what becomes of each backup.

use hbackup_proto_core::Record;
use hbackup_store::Unreadable;

/// Formats rows one by one, since there may be too many to hold. The first row comes with the
/// header above it, so a table without rows has no header.
pub(super) struct PruneTable {
    series_width: usize,
    has_header: bool,
}

impl PruneTable {
    pub(super) fn new(series_width: usize) -> PruneTable {
        PruneTable {
            series_width,
            has_header: false,
        }
    }

    /// The row for a backup.
    pub(super) fn row(&mut self, action: &str, record: &Record, reasons: &[&str]) -> String {
        let series = record.series().to_string();
        let row = self.line(action, record.id.as_str(), &series, &reasons.join(", "));
        self.below_header(row)
    }

    /// The row for a record that is removed unread. Its path stands for the series, which is not
    /// known.
    pub(super) fn unreadable_row(&mut self, unreadable: &Unreadable) -> String {
        let row = self.line("remove", unreadable.id.as_str(), &unreadable.path(), "");
        self.below_header(row)
    }

    fn below_header(&mut self, row: String) -> String {
        if self.has_header {
            return row;
        }
        self.has_header = true;
        let header = self.line("ACTION", "ID", "SERIES", "REASONS");
        format!("{header}\n{row}")
    }

    fn line(&self, action: &str, id: &str, series: &str, reasons: &str) -> String {
        let width = self.series_width;
        let padded = format!("{action:6}  {id:24}  {series:width$}  {reasons}");
        padded.trim_end().to_owned()
    }
}
