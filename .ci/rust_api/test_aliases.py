import unittest

from aliases import Aliases
from exports import Export


def aliases(**definitions):
    return Aliases([Export(f"store::{path}", ("struct", name), None, None) for path, name in definitions.items()])


class Resolving(unittest.TestCase):
    def test_a_fact_is_the_same_by_either_name_of_a_type(self):
        resolve = aliases(Old="one", New="one").resolve
        for by_old, by_new in [
            ("store::load fn () -> Vec<store::Old>", "store::load fn () -> Vec<store::New>"),
            ("store::Old impl Clone", "store::Old impl Clone for store::New"),
            ("store::New impl Clone for store::Old", "store::New impl Clone"),
            ("store::Old impl Iterator with Item = u8", "store::Old impl Iterator for store::New with Item = u8"),
        ]:
            self.assertEqual(resolve(by_old), resolve(by_new))

    def test_each_name_has_facts_of_its_own_so_that_neither_can_be_removed(self):
        resolve = aliases(Old="one", New="one").resolve
        self.assertNotEqual(resolve("store::Old struct"), resolve("store::New struct"))

    def test_names_that_have_become_two_types_are_told_apart(self):
        resolve = aliases(Old="one", New="two").resolve
        self.assertNotEqual(resolve("store::load fn () -> store::Old"), resolve("store::load fn () -> store::New"))
        self.assertNotEqual(resolve("store::Old impl Clone"), resolve("store::Old impl Clone for store::New"))
