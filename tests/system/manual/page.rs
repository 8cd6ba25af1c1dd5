//! Finds the Markdown pages, and takes from each what can be checked.

use std::fmt;
use std::path::{Path, PathBuf};

use pulldown_cmark::{CodeBlockKind, Event, Options, Parser, Tag, TagEnd};

use super::checkout;

#[derive(Default)]
pub(super) struct Page {
    pub(super) path: PathBuf,
    pub(super) blocks: Vec<Block>,
    /// Where its links and images lead.
    pub(super) links: Vec<String>,
    pub(super) anchors: Vec<String>,
    /// What it has between backticks.
    pub(super) spans: Vec<String>,
}

pub(super) struct Block {
    pub(super) line: usize,
    /// What follows the opening fence.
    pub(super) info: String,
    pub(super) text: String,
}

/// A heading's anchor, as GitHub makes it.
fn anchor(heading: &str) -> String {
    let kept = |c: &char| c.is_alphanumeric() || ['-', '_'].contains(c);
    heading
        .to_lowercase()
        .replace(' ', "-")
        .chars()
        .filter(kept)
        .collect()
}

impl Page {
    /// Every page of the checkout that git does not ignore.
    pub(super) fn all() -> Vec<Page> {
        let mut walk = ignore::WalkBuilder::new(checkout());
        walk.require_git(false)
            .parents(false)
            .sort_by_file_path(Path::cmp);
        let paths = walk.build().map(|entry| entry.unwrap().into_path());
        let is_page = |path: &PathBuf| path.extension().is_some_and(|it| it == "md");
        let pages: Vec<_> = paths
            .filter(is_page)
            .map(|path| Page::read(&path))
            .collect();
        assert!(
            pages
                .iter()
                .any(|page| page.path.ends_with("docs/backup.md"))
        );
        pages
    }

    pub(super) fn read(path: &Path) -> Page {
        Page::parse(path.to_owned(), &std::fs::read_to_string(path).unwrap())
    }

    pub(super) fn parse(path: PathBuf, source: &str) -> Page {
        let mut page = Page {
            path,
            ..Page::default()
        };
        let (mut info, mut text) = (String::new(), String::new());
        for (event, range) in Parser::new_ext(source, Options::ENABLE_TABLES).into_offset_iter() {
            match event {
                Event::Start(Tag::Heading { .. }) => text.clear(),
                Event::End(TagEnd::Heading(_)) => page.anchors.push(anchor(&text)),
                Event::Start(Tag::CodeBlock(kind)) => {
                    text.clear();
                    info = match kind {
                        CodeBlockKind::Fenced(info) => info.into_string(),
                        CodeBlockKind::Indented => String::new(),
                    };
                }
                Event::End(TagEnd::CodeBlock) => page.blocks.push(Block {
                    line: source[..range.start].matches('\n').count() + 1,
                    info: info.clone(),
                    text: text.clone(),
                }),
                Event::Start(Tag::Link { dest_url, .. } | Tag::Image { dest_url, .. }) => {
                    page.links.push(dest_url.into_string());
                }
                Event::Code(span) => {
                    text.push_str(&span);
                    page.spans.push(span.into_string());
                }
                Event::Text(more) => text.push_str(&more),
                _ => {}
            }
        }
        page
    }

    /// The file that one of its links leads to, and the anchor in that.
    pub(super) fn resolve<'a>(&self, link: &'a str) -> (PathBuf, Option<&'a str>) {
        let (file, anchor) = link
            .split_once('#')
            .map_or((link, None), |it| (it.0, Some(it.1)));
        (
            if file.is_empty() {
                self.path.clone()
            } else {
                self.path.with_file_name(file)
            },
            anchor,
        )
    }
}

impl fmt::Display for Page {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.path.strip_prefix(checkout()).unwrap().display().fmt(f)
    }
}
