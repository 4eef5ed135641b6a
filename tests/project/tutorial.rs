//! Follows docs/tutorial.md from an empty folder.
//!
//! A `console` block holds commands and what each prints, where `…` stands for any text. A block that starts with
//! the comment `FILE` or `Add to FILE` is a file, or the end of one.

use crate::support::{Sandbox, repository};

struct Reader {
    sandbox: Sandbox,
    folder: String,
    commands: usize,
}

impl Reader {
    fn follow(&mut self, language: &str, block: &str) {
        if language == "console" {
            return format!("\n{block}").split("\n$ ").skip(1).for_each(|step| self.run(step));
        }
        let comment = block.lines().next().and_then(|line| line.strip_prefix("# ").or(line.strip_prefix("// ")));
        match (language, comment) {
            ("toml" | "rust", Some(comment)) => {
                let path = format!("{}/{}", self.folder, comment.trim_start_matches("Add to "));
                let old = self.sandbox.read(&path);
                self.sandbox.write(&path, if comment.starts_with("Add to ") { old + block } else { block.to_owned() });
            }
            // The reader has installed everything.
            ("sh", _) => {}
            _ => panic!("the test cannot follow this block:\n{block}"),
        }
    }

    fn run(&mut self, step: &str) {
        let (command, shown) = step.split_once('\n').unwrap_or((step, ""));
        if let Some(folder) = command.strip_prefix("cd ") {
            return self.folder = folder.to_owned();
        }
        let output = self.sandbox.workstation(&format!("cd {} && {command} 2>&1", self.folder)).output();
        output.assert_code(if shown.contains("FAIL") { 1 } else { 0 });
        // Instances of a real run print in any order.
        let [shown, printed] = [shown, &output.stdout].map(|text| {
            let mut lines: Vec<&str> = text.trim_end().lines().map(str::trim_end).collect();
            if command == "envhost run" {
                lines.sort_unstable();
            }
            lines.join("\n")
        });
        assert!(matches(&shown, &printed), "$ {command}\n--- the tutorial shows\n{shown}\n{output}");
        self.commands += 1;
    }
}

fn matches(pattern: &str, text: &str) -> bool {
    let Some((start, rest)) = pattern.split_once('…') else { return pattern == text };
    text.strip_prefix(start)
        .is_some_and(|text| (0..=text.len()).filter_map(|skipped| text.get(skipped..)).any(|text| matches(rest, text)))
}

#[test]
fn the_tutorials_commands_print_what_it_shows() {
    let tutorial = std::fs::read_to_string(repository().join("docs/tutorial.md")).unwrap();
    let mut reader = Reader { sandbox: Sandbox::new(), folder: ".".to_owned(), commands: 0 };
    for block in tutorial.split("```").skip(1).step_by(2) {
        let (language, block) = block.split_once('\n').unwrap();
        reader.follow(language, block);
    }
    assert_eq!(reader.commands, tutorial.matches("\n$ envhost").count());
}
