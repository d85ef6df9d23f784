//! The node against literal frames. The examples are those of the manual's section 3.1.3.

use proptest::collection::vec;
use proptest::prelude::*;

use super::node::{Node, Transfer};

const FIRST_STEP: &str = "02 03 F0 00 00 04 77 3A";
const NOTHING_WANTED: &str = "02 03 08 FF FF FF FF 01 01 00 00 8A BF";
const READS_SET_POINTS: &str = "02 17 00 48 00 02 FF FF 00 01 02 00 00 89 46";

fn bytes(hex: &str) -> Vec<u8> {
    hex.split(' ')
        .map(|byte| u8::from_str_radix(byte, 16).unwrap())
        .collect()
}

fn hears(node: &mut Node, hex: &str) -> Option<Vec<u8>> {
    node.handle_bytes(&bytes(hex));
    node.handle_silence()
}

#[track_caller]
fn answers(node: &mut Node, request: &str, reply: &str) {
    assert_eq!(hears(node, request), Some(bytes(reply)));
}

fn storing() -> Node {
    let mut node = Node::new(2, 1);
    assert!(node.begin(Transfer::Store {
        address: 72,
        words: vec![250, 180]
    }));
    answers(
        &mut node,
        FIRST_STEP,
        "02 03 08 00 48 FF FF 01 02 00 00 F2 B0",
    );
    node
}

#[test]
fn example_1_writes_both_set_points_to_the_master() {
    let mut node = storing();
    assert_eq!(node.poll_done(), None);
    answers(&mut node, READS_SET_POINTS, "02 17 04 00 FA 00 B4 EA 61");
    assert_eq!(node.poll_done(), Some(vec![]));
    answers(&mut node, FIRST_STEP, NOTHING_WANTED);
}

#[test]
fn example_2_reads_both_set_points_from_the_master() {
    let mut node = Node::new(2, 1);
    assert!(node.begin(Transfer::Fetch {
        address: 72,
        count: 2
    }));
    answers(
        &mut node,
        FIRST_STEP,
        "02 03 08 FF FF 00 48 02 01 00 00 6A EE",
    );
    answers(
        &mut node,
        "02 17 FF FF 00 01 00 48 00 02 04 00 FA 00 B4 52 75",
        "02 17 02 00 00 F9 B4",
    );
    assert_eq!(node.poll_done(), Some(vec![250, 180]));
}

#[test]
fn the_master_gets_no_data_that_was_not_announced_or_was_withdrawn() {
    let refusal = "02 97 02 3F F1";
    answers(&mut Node::new(2, 1), READS_SET_POINTS, refusal);
    let mut node = storing();
    node.cancel();
    answers(&mut node, READS_SET_POINTS, refusal);
}

#[test]
fn master_2_has_its_set_points_and_priority_0x3000_higher() {
    let mut node = Node::new(2, 2);
    assert!(node.begin(Transfer::Fetch {
        address: 72,
        count: 2
    }));
    answers(
        &mut node,
        FIRST_STEP,
        "02 03 08 FF FF 30 48 02 01 00 00 6F 1E",
    );
    assert_eq!(hears(&mut node, "00 10 20 18 00 01 02 00 07 C8 18"), None);
    assert_eq!(node.broadcast(0x2018, 1), None);
    assert_eq!(hears(&mut node, "00 10 50 18 00 01 02 00 21 38 05"), None);
    assert_eq!(node.broadcast(0x2018, 1), Some(vec![0x21]));
}

#[test]
fn a_block_has_at_most_32_words_and_stays_in_one_memory() {
    let begins = |address, count| Node::new(2, 1).begin(Transfer::Fetch { address, count });
    assert!(begins(0x0FFE, 2) && begins(0, 32));
    assert!(!begins(0x0FFE, 3) && !begins(0, 33) && !begins(0x3000, 1));
}

#[test]
fn a_request_inside_another_nodes_data_or_one_that_is_over_gets_no_reply() {
    let mut node = Node::new(2, 1);
    assert_eq!(
        hears(&mut node, "03 17 08 02 03 F0 00 00 04 77 3A 9E 24"),
        None
    );
    assert_eq!(
        hears(
            &mut node,
            &format!("{FIRST_STEP} {}", "03 03 F0 00 00 04 76 EB")
        ),
        None
    );
    // Our own reply, heard through an adapter that echoes.
    assert_eq!(hears(&mut node, NOTHING_WANTED), None);
}

proptest! {
    #![proptest_config(crate::testing::seeded())]

    #[test]
    fn noise_gets_no_reply_and_a_request_in_two_pieces_behind_it_does(
        noise in vec(vec(prop_oneof![any::<u8>(), 0..4u8, Just(0x17), Just(0x10)], 0..900), 0..8),
        cut in 1..8usize,
    ) {
        let mut node = Node::new(2, 1);
        for burst in &noise {
            node.handle_bytes(burst);
        }
        prop_assert_eq!(node.handle_silence(), None);
        let request = bytes(FIRST_STEP);
        node.handle_bytes(&request[..cut]);
        prop_assert_eq!(node.handle_silence(), None);
        node.handle_bytes(&request[cut..]);
        prop_assert_eq!(node.handle_silence(), Some(bytes(NOTHING_WANTED)));
    }
}
