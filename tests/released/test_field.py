import numpy as np
import pytest
import torch
from confload.nn.field import Evidence, FieldNet, Sites, left_out
from scipy.stats import multivariate_normal

from confload.nn.stacked import stack

N = 30


@pytest.fixture
def field():
    net = stack(lambda: FieldNet(4, 2), [0, 1]).double()
    generator = torch.Generator().manual_seed(0)
    for parameter in net.parameters():
        parameter.data += 0.3 * torch.randn(parameter.shape, generator=generator)
    return net


@pytest.fixture
def evidence():
    rng = np.random.default_rng(0)
    sites = Sites(*(torch.tensor(rng.normal(size=(N, k))) for k in (4, 2)))
    labels = torch.stack([torch.arange(N) % 5, torch.arange(N) // 2])
    known = torch.tensor(rng.random((2, N // 2)) < 0.8).repeat_interleave(2, 1).double()
    load = (0.5 * sites.features[:, 0] + torch.tensor(rng.normal(0, 0.3, N))) * known
    return Evidence(sites, (labels[..., None] == labels[:, None]).double(), known, load)


def dense(field, x, member):
    return field.joint(x._replace(known=torch.ones_like(x.known)))[member]


def test_the_likelihood_and_its_gradient_are_the_gaussians(field, evidence):
    seen = evidence.known[1] > 0
    covariance, load = dense(field, evidence, 1)[seen][:, seen], evidence.load[1, seen]
    expected = -multivariate_normal(cov=covariance.detach()).logpdf(load)
    value = field(evidence)[1]
    assert float(value.detach()) == pytest.approx(expected - len(load) * np.log(2 * np.pi) / 2)
    slow = -torch.distributions.MultivariateNormal(0 * load, covariance).log_prob(load)
    parameters = list(field.parameters())
    torch.testing.assert_close(*(torch.autograd.grad(v, parameters) for v in (value, slow)))


@torch.no_grad()
def test_new_and_left_out_sites_get_the_textbook_posterior(field, evidence):
    posterior = field.condition(evidence)
    new = field.predict(evidence.sites, evidence.kinship, evidence, posterior)
    apart, prior = left_out(evidence, posterior), dense(field, evidence, 0)
    noisy = prior + posterior.doubt[0].diag()
    for site in range(N):
        others = (evidence.known[0] > 0) & (torch.arange(N) // 2 != site // 2)
        weights = torch.linalg.solve(noisy[others][:, others], prior[others, site])
        sd = (prior[site, site] - weights @ prior[others, site]).sqrt()
        found = torch.stack(apart if evidence.known[0, site] else new)[:, 0, site]
        expected = torch.stack([weights @ evidence.load[0, others], sd])
        torch.testing.assert_close(found, expected, rtol=1e-4, atol=1e-5)


@torch.no_grad()
def test_a_wild_count_drags_its_neighbours_far_less_than_in_a_gaussian_process(field, evidence):
    site = int(evidence.known[0].argmax())
    wild = evidence._replace(load=evidence.load + 8 * (torch.arange(N) == site) * evidence.known)
    robust = field.condition(wild).weights - field.condition(evidence).weights
    plain = torch.linalg.solve(field.joint(evidence), wild.load - evidence.load)
    assert robust[0, site].abs() < 0.2 * plain[0, site].abs()
