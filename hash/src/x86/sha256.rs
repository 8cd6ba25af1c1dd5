//! The engines for SHA-256 (FIPS 180-4): by the processor's own SHA instructions, and in the lanes
//! of a vector.
//!
//! SHA-256 mixes a block into eight variables, `a` to `h`, in 64 steps, each of which takes in one
//! word. The first 16 words are the block's own. Each later one is computed from four of the 16
//! before it, which the standard calls the message schedule. So the engines keep only the last 16
//! words, and a new word takes the place of the oldest.

use std::arch::x86_64::*;

use bytemuck::{Zeroable, cast};

use super::transpose::{load_16_lanes, transposed};
use crate::kernel::Block;

/// The constant of each step: the first 32 bits of the fraction of a prime's cube root.
#[rustfmt::skip]
const CUBE_ROOTS: [u32; 64] = [
    0x428a_2f98, 0x7137_4491, 0xb5c0_fbcf, 0xe9b5_dba5,
    0x3956_c25b, 0x59f1_11f1, 0x923f_82a4, 0xab1c_5ed5,
    0xd807_aa98, 0x1283_5b01, 0x2431_85be, 0x550c_7dc3,
    0x72be_5d74, 0x80de_b1fe, 0x9bdc_06a7, 0xc19b_f174,
    0xe49b_69c1, 0xefbe_4786, 0x0fc1_9dc6, 0x240c_a1cc,
    0x2de9_2c6f, 0x4a74_84aa, 0x5cb0_a9dc, 0x76f9_88da,
    0x983e_5152, 0xa831_c66d, 0xb003_27c8, 0xbf59_7fc7,
    0xc6e0_0bf3, 0xd5a7_9147, 0x06ca_6351, 0x1429_2967,
    0x27b7_0a85, 0x2e1b_2138, 0x4d2c_6dfc, 0x5338_0d13,
    0x650a_7354, 0x766a_0abb, 0x81c2_c92e, 0x9272_2c85,
    0xa2bf_e8a1, 0xa81a_664b, 0xc24b_8b70, 0xc76c_51a3,
    0xd192_e819, 0xd699_0624, 0xf40e_3585, 0x106a_a070,
    0x19a4_c116, 0x1e37_6c08, 0x2748_774c, 0x34b0_bcb5,
    0x391c_0cb3, 0x4ed8_aa4a, 0x5b9c_ca4f, 0x682e_6ff3,
    0x748f_82ee, 0x78a5_636f, 0x84c8_7814, 0x8cc7_0208,
    0x90be_fffa, 0xa450_6ceb, 0xbef9_a3f7, 0xc671_78f2,
];

/// SHA-256 reads its words as big-endian. A `shuffle_epi8` takes each byte from the position that
/// is listed here, and so reverses the bytes in each of four words.
const BYTE_SWAP: [u8; 16] = [3, 2, 1, 0, 7, 6, 5, 4, 11, 10, 9, 8, 15, 14, 13, 12];

/// Up to four streams, by the processor's own SHA instructions, which are known as SHA-NI.
///
/// Here a vector holds four words of one stream, and not one word of several. An instruction does
/// two steps, but its result is long in coming, so the streams take turns. Each call of `step`
/// does four steps of one stream, and after 64 calls every stream has had 16 turns.
pub(super) struct Sha256Ni<const LANES: usize> {
    /// Each stream's state, as the instructions want it: `[f, e, b, a]` and `[h, g, d, c]`.
    state: [[__m128i; 2]; LANES],
    /// Each stream's variables, in the same arrangement.
    working: [[__m128i; 2]; LANES],
    /// Each stream's last 16 words, in groups of four.
    words: [[__m128i; 4]; LANES],
}

impl<const LANES: usize> Sha256Ni<LANES> {
    #[inline(always)]
    pub(super) fn new(states: [[u32; 8]; LANES]) -> Self {
        let state = states.map(|[a, b, c, d, e, f, g, h]| cast([f, e, b, a, h, g, d, c]));
        Sha256Ni {
            state,
            working: state,
            words: [Zeroable::zeroed(); LANES],
        }
    }

    #[inline]
    #[target_feature(enable = "sha,sse4.1")]
    pub(super) fn begin_block(&mut self, inputs: &[&[Block]; LANES], block: usize) {
        self.working = self.state;
        for (words, input) in self.words.iter_mut().zip(inputs) {
            let (quarters, _) = input[block].as_chunks::<16>();
            for (group, bytes) in words.iter_mut().zip(quarters) {
                *group = _mm_shuffle_epi8(cast(*bytes), cast(BYTE_SWAP));
            }
        }
    }

    #[inline]
    #[target_feature(enable = "sha,sse4.1")]
    pub(super) fn step<const STEP: usize>(&mut self) {
        let lane = STEP % 4;
        let turn = STEP / 4;
        // With fewer than four streams, some calls are nobody's turn.
        if lane >= LANES {
            return;
        }
        let [abef, cdgh] = &mut self.working[lane];
        let words = &mut self.words[lane];

        // After the block's own four groups of words, each turn computes the next group.
        if turn >= 4 {
            let group = |turns_ago: usize| words[(turn - turns_ago) % 4];
            let from_oldest = _mm_sha256msg1_epu32(group(4), group(3));
            // The words from seven steps ago lie across two groups.
            let seven_ago = _mm_alignr_epi8::<4>(group(1), group(2));
            let sum = _mm_add_epi32(from_oldest, seven_ago);
            words[turn % 4] = _mm_sha256msg2_epu32(sum, group(1));
        }

        let (constants, _) = CUBE_ROOTS.as_chunks::<4>();
        let input = _mm_add_epi32(words[turn % 4], cast(constants[turn]));
        // Two steps turn the old `abef` into the new `cdgh`. So the two vectors swap roles for the
        // second instruction, and have their own again after it.
        *cdgh = _mm_sha256rnds2_epu32(*cdgh, *abef, input);
        // The instruction reads the lower two words of its input, so the upper two are moved down.
        let upper_input = _mm_shuffle_epi32::<0x0e>(input);
        *abef = opaque!(xmm_reg, _mm_sha256rnds2_epu32(*abef, *cdgh, upper_input));
    }

    #[inline]
    #[target_feature(enable = "sha,sse4.1")]
    pub(super) fn end_block(&mut self) {
        let state = self.state.as_flattened_mut();
        for (words, variables) in state.iter_mut().zip(self.working.as_flattened()) {
            *words = _mm_add_epi32(*words, *variables);
        }
    }

    #[inline(always)]
    pub(super) fn states(&self) -> [[u32; 8]; LANES] {
        let states: [[u32; 8]; LANES] = self.state.map(cast);
        states.map(|[f, e, b, a, h, g, d, c]| [a, b, c, d, e, f, g, h])
    }
}

// AVX-512 computes any function of three bits in one instruction, `ternarylogic`. The function is
// given as its truth table, in which the bit with the number `4x + 2y + z` is the result.

/// `x ^ y ^ z`
const XOR: i32 = 0x96;
/// `if x { y } else { z }`
const CHOICE: i32 = 0xca;
/// The value that at least two of the three have.
const MAJORITY: i32 = 0xe8;

/// Sixteen streams, one in each lane of a vector. The names in its steps are the standard's.
pub(super) struct Sha256Avx512 {
    state: [__m512i; 8],
    /// The variables `a` to `h`.
    working: [__m512i; 8],
    /// The last 16 words. That of a step is at its number modulo 16.
    words: [__m512i; 16],
}

impl Sha256Avx512 {
    #[inline(always)]
    pub(super) fn new(states: [[u32; 8]; 16]) -> Self {
        let state = cast(transposed(states));
        Sha256Avx512 {
            state,
            working: state,
            words: Zeroable::zeroed(),
        }
    }

    #[inline]
    #[target_feature(enable = "avx512f,avx512bw")]
    pub(super) fn begin_block(&mut self, inputs: &[&[Block]; 16], block: usize) {
        self.working = self.state;
        self.words = load_16_lanes(inputs, block);
        for word in &mut self.words {
            *word = _mm512_shuffle_epi8(*word, cast([BYTE_SWAP; 4]));
        }
    }

    #[inline]
    #[target_feature(enable = "avx512f")]
    pub(super) fn step<const STEP: usize>(&mut self) {
        let add = _mm512_add_epi32;
        let xor = _mm512_ternarylogic_epi32::<XOR>;
        let in_all_lanes = |value: u32| _mm512_set1_epi32(value as i32);
        // Rotations and shifts go to the right.
        let rotate = |word, bits| _mm512_rorv_epi32(word, in_all_lanes(bits));
        let shift_3 = _mm512_srli_epi32::<3>;
        let shift_10 = _mm512_srli_epi32::<10>;

        if STEP >= 16 {
            let word = |steps_ago: usize| self.words[(STEP - steps_ago) % 16];
            let older = word(15);
            let newer = word(2);
            let sigma0 = xor(rotate(older, 7), rotate(older, 18), shift_3(older));
            let sigma1 = xor(rotate(newer, 17), rotate(newer, 19), shift_10(newer));
            self.words[STEP % 16] = add(add(word(16), sigma0), add(word(7), sigma1));
        }

        let [a, b, c, d, e, f, g, h] = self.working;
        // Only `a` and `e` come from the step just before, so this much need not wait for that.
        let input = add(self.words[STEP % 16], in_all_lanes(CUBE_ROOTS[STEP]));
        let early = opaque!(zmm_reg, add(h, input));

        let choice = _mm512_ternarylogic_epi32::<CHOICE>(e, f, g);
        let big_sigma1 = xor(rotate(e, 6), rotate(e, 11), rotate(e, 25));
        let t1 = add(early, add(choice, big_sigma1));
        let majority = _mm512_ternarylogic_epi32::<MAJORITY>(a, b, c);
        let big_sigma0 = xor(rotate(a, 2), rotate(a, 13), rotate(a, 22));
        let t2 = add(majority, big_sigma0);
        self.working = [add(t1, t2), a, b, c, add(d, t1), e, f, g];
    }

    #[inline]
    #[target_feature(enable = "avx512f")]
    pub(super) fn end_block(&mut self) {
        for (word, variable) in self.state.iter_mut().zip(self.working) {
            *word = _mm512_add_epi32(*word, variable);
        }
    }

    #[inline(always)]
    pub(super) fn states(&self) -> [[u32; 8]; 16] {
        transposed(cast(self.state))
    }
}
