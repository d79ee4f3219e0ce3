"""The optimal expected revenue by backward induction, where the state is small enough."""
