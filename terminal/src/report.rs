//! Standard output, for lines, tables and JSON that must arrive whole or else fail the command.

use std::fmt::Display;
use std::io::{self, BufWriter, Stdout, Write};

use hbackup_os_core::{Context, Error};
use hbackup_proto_core::show;
use serde_json::Value;

const BUFFER_SIZE: usize = 64 << 10;
/// The exit code that a shell shows for a process which `SIGPIPE` has killed.
const KILLED_BY_SIGPIPE: i32 = 128 + libc::SIGPIPE;

/// What a command prints as its result. It is buffered, so only [`Report::finish`] can tell that
/// all of it has been written.
///
/// When its reader has gone, as `head` does, the process ends quietly, like any Unix filter.
pub struct Report {
    out: BufWriter<Stdout>,
    /// How many elements of the JSON array have been written.
    items: usize,
    /// Whether the command goes on when its reader has gone.
    outlives_reader: bool,
}

impl Default for Report {
    fn default() -> Report {
        Report {
            out: BufWriter::with_capacity(BUFFER_SIZE, io::stdout()),
            items: 0,
            outlives_reader: false,
        }
    }
}

impl Report {
    /// A report that goes on without its reader. It is for a command such as a check, whose exit
    /// code must say how the work went.
    pub fn of_work_done() -> Report {
        Report {
            outlives_reader: true,
            ..Report::default()
        }
    }

    /// Prints bytes as they are.
    pub fn bytes(&mut self, bytes: &[u8]) -> Result<(), Error> {
        let written = self.out.write_all(bytes);
        self.check(written)
    }

    pub fn line(&mut self, line: impl Display) -> Result<(), Error> {
        let written = writeln!(self.out, "{line}");
        self.check(written)
    }

    /// Prints `rows` in columns under a `header`, or nothing at all if there are no rows. The
    /// columns whose numbers are in `right` are right-aligned.
    pub fn table(
        &mut self,
        header: &[&str],
        rows: impl Iterator<Item = Vec<String>>,
        right: &[usize],
    ) -> Result<(), Error> {
        let header: Vec<String> = header.iter().map(|&title| title.to_owned()).collect();
        let mut table = vec![header];
        table.extend(rows);
        if table.len() == 1 {
            return Ok(());
        }
        for line in show::table(&table, right) {
            self.line(line)?;
        }
        Ok(())
    }

    /// Prints the next element of a JSON array, on a line of its own. The first one opens the
    /// array, so a long one is never held in memory. A report can have one array.
    pub fn item(&mut self, item: impl Into<Value>) -> Result<(), Error> {
        let before = if self.items == 0 { "[" } else { "," };
        self.items += 1;
        let written = write!(self.out, "{before}\n{}", json(&item.into()));
        self.check(written)
    }

    /// Closes the array, or prints an empty one if there was no item.
    pub fn end_array(&mut self) -> Result<(), Error> {
        self.line(if self.items == 0 { "[]" } else { "\n]" })
    }

    /// Starts a JSON object with the fields of `head`, which must be an object and have some. The
    /// last field is `key`, whose value is the array that [`Report::item`] fills.
    pub fn open_object(&mut self, head: &Value, key: &str) -> Result<(), Error> {
        let head = json(head);
        let unclosed = head.strip_suffix('}').expect("it is an object");
        let written = write!(self.out, "{unclosed},{}:", Value::from(key));
        self.check(written)
    }

    /// Closes the array, and the object that [`Report::open_object`] started.
    pub fn end_object(&mut self) -> Result<(), Error> {
        self.end_array()?;
        self.line("}")
    }

    /// Writes out what is still in the buffer.
    pub fn finish(mut self) -> Result<(), Error> {
        let flushed = self.out.flush();
        self.check(flushed)
    }

    /// Deals with the result of a write. If the reader has gone, it may end the process.
    fn check(&self, written: io::Result<()>) -> Result<(), Error> {
        if let Err(error) = &written
            && error.kind() == io::ErrorKind::BrokenPipe
        {
            if self.outlives_reader {
                return Ok(());
            }
            std::process::exit(KILLED_BY_SIGPIPE);
        }
        written.doing("write to", "standard output")
    }
}

/// A value as JSON that is safe to print. JSON lets the control characters from DEL upwards stand
/// as they are, but a terminal may obey them, so they are escaped too.
pub fn json(value: &Value) -> String {
    let text = value.to_string();
    if !text.contains(char::is_control) {
        return text;
    }
    let mut escaped = String::with_capacity(text.len());
    for character in text.chars() {
        if character.is_control() {
            escaped.push_str(&format!("\\u{:04x}", u32::from(character)));
        } else {
            escaped.push(character);
        }
    }
    escaped
}
