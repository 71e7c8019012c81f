"""Re-rank search results so that the first few are relevant and differ from each other."""

from sklearn.feature_extraction.text import TfidfVectorizer

import csubmod as cs

RESULTS = {  # made-up hits for "jaguar", with the search engine's score
    "Jaguar car prices and new car models": 0.95,
    "New Jaguar car models: prices compared": 0.94,
    "Used Jaguar car prices by model year": 0.92,
    "Jaguar car dealers with new models": 0.90,
    "The jaguar, a big cat of the rainforest": 0.85,
    "What the big cat eats in the rainforest: jaguar diet": 0.83,
    "Fender Jaguar electric guitar review": 0.75,
    "Atari Jaguar game console history": 0.70,
    "Jaguar electric guitar strings": 0.60,
}


def main() -> list[str]:
    titles, scores = list(RESULTS), list(RESULTS.values())
    words = TfidfVectorizer(stop_words="english").fit_transform(titles)  # stays sparse
    f = cs.Modular(scores) + 0.5 * cs.FacilityLocation(words)
    reranked = [titles[i] for i in cs.lazy_greedy(f, 4)]
    print("By score:", *titles[:4], sep="\n  ")
    print("Re-ranked:", *reranked, sep="\n  ")
    return reranked


if __name__ == "__main__":
    main()
