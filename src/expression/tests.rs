use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use super::*;

fn operations(text: &str) -> Vec<Operation> {
    Expression::parse(text).unwrap().nodes.into_iter().map(|node| node.operation).collect()
}

fn fault(text: &str) -> String {
    Expression::parse(text).unwrap_err().describe(text)
}

#[test]
fn operators_bind_as_in_sql_and_r() {
    let pairs = [
        ("a + b * c ^ d", "a + (b * (c ^ d))"),
        ("a - b - c", "(a - b) - c"),
        ("-a ^ 2", "-(a ^ 2)"),
        ("a ^ b ^ -c", "a ^ (b ^ (-c))"),
        ("not a = 1 and b or c", "((not (a = 1)) and b) or c"),
        ("a > 1 & !b | c <> 2", "a > 1 AND NOT b OR c != 2"),
        ("a not in (1, -2)", "not (a in (1, -2))"),
        ("a is not null", "not (a is null)"),
    ];
    for (text, bracketed) in pairs {
        assert_eq!(operations(text), operations(bracketed), "{text}");
    }
}

#[test]
fn names_numbers_and_text_are_read_whole() {
    let column = |name: &str| [Operation::Column(name.to_owned())];
    assert_eq!(operations("Sepal.Länge_2"), column("Sepal.Länge_2"));
    assert_eq!(operations("v[12]"), column("v[12]"));
    assert_eq!(operations("`a ``b`` and`"), column("a `b` and"));
    assert_eq!(operations("'it''s'"), [Operation::Literal(Literal::Text("it's".to_owned()))]);
    for (text, number) in [("1_000", 1000.0), (".5", 0.5), ("2e-3", 0.002), ("1E+2", 100.0)] {
        assert_eq!(operations(text), [Operation::Literal(Literal::Number(number))]);
    }
}

#[test]
fn a_fault_points_at_its_place() {
    assert_eq!(fault("é > > 1"), "expected a column, a number or 'quoted text', at character 5: é > ▶> 1");
    assert!(fault("(a > 1").ends_with("(a > 1▶"));
    assert!(fault("a = 'x").ends_with("a = ▶'x"));
    assert!(fault("1 < a < 3").contains("`and`"));
    assert!(fault("sin(a) > 0").contains("log1p"));
    assert!(fault("a == null").contains("`is null`"));
}

#[test]
fn the_limits_are_exact_and_long_chains_are_no_nesting() {
    let nested = |depth: usize| format!("{}a{}", "(".repeat(depth), ")".repeat(depth));
    assert!(Expression::parse(&nested(MAX_DEPTH)).is_ok());
    for text in [nested(MAX_DEPTH + 1), "-".repeat(5000), "not ".repeat(2000), "a^".repeat(3000)] {
        assert!(fault(&text).contains("nested deeper"));
    }
    assert!(Expression::parse(&("a+".repeat(MAX_CHARS / 2 - 1) + "bc")).is_ok());
    assert!(fault(&"a".repeat(MAX_CHARS + 1)).contains("longer than"));
}

#[test]
fn no_text_makes_the_parser_panic() {
    let pieces: Vec<&str> =
        "a é v[1] [ ] 1 2e . ' \" ` ( ) , + - * / ^ < = ! and or not in is null log %".split(' ').collect();
    let mut random = rand_pcg::Pcg64::seed_from_u64(0);
    let mut parsed = 0;
    for _ in 0..20_000 {
        let words: Vec<&str> = (0..random.random_range(0..8)).map(|_| *pieces.choose(&mut random).unwrap()).collect();
        let text = words.join(if random.random() { " " } else { "" });
        match Expression::parse(&text) {
            Ok(_) => parsed += 1,
            Err(fault) => assert!(fault.at <= text.chars().count() && fault.describe(&text).contains('▶')),
        }
    }
    assert!(parsed > 100);
}
