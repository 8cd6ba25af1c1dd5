//! Lines up text in columns.

/// What stands between two columns.
const GAP: &str = "  ";

/// One line for each of `rows`, with the cells lined up in columns. The columns whose numbers are
/// in `right` are right-aligned. The rows need not have the same number of cells.
pub fn table(rows: &[Vec<String>], right: &[usize]) -> Vec<String> {
    let widths = column_widths(rows);
    rows.iter().map(|row| line(row, &widths, right)).collect()
}

/// The characters in the longest cell of each column.
fn column_widths(rows: &[Vec<String>]) -> Vec<usize> {
    let mut widths = Vec::new();
    for row in rows {
        if widths.len() < row.len() {
            widths.resize(row.len(), 0);
        }
        for (width, cell) in widths.iter_mut().zip(row) {
            *width = cell.chars().count().max(*width);
        }
    }
    widths
}

fn line(row: &[String], widths: &[usize], right: &[usize]) -> String {
    let mut cells = Vec::with_capacity(row.len());
    for (column, cell) in row.iter().enumerate() {
        let width = widths[column];
        if right.contains(&column) {
            cells.push(format!("{cell:>width$}"));
        } else {
            cells.push(format!("{cell:width$}"));
        }
    }
    cells.join(GAP).trim_end().to_owned()
}
